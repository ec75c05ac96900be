// What `JSON.parse` cannot do: repeated keys, Python's NaN, long integers, and a line that was cut short.
import type { JsonObject } from '../support/json.js';

/** A string, which may be cut short, or a bracket, or a bare value. */
const TOKEN = /"[^"\\]*(?:\\[^][^"\\]*)*(?:"|\\?$)|[{}[\]:,]|[^\s"{}[\]:,]+/g;
const STRING_OR_BARE = /"[^"\\]*(?:\\[^][^"\\]*)*(?:"|\\?$)|[-\w][\w.+-]*/g;

/** Undefined unless the whole text is an object. */
export function parseLoosely(text: string): JsonObject | undefined {
  // An array that is printed a record a line leaves a comma after each.
  if (text.endsWith('},')) return parseLoosely(text.slice(0, -1));
  if (!text.endsWith('}') && !text.trimEnd().endsWith('}')) return undefined;
  try {
    return JSON.parse(text) as JsonObject;
  } catch {
    const mended = /NaN|Infinity/.test(text)
      ? quoteBare(text, (bare) => /^(?:NaN|-?Infinity)$/.test(bare))
      : text;
    return mended === text ? undefined : parseLoosely(mended);
  }
}

/** A 64-bit id would lose its last digits as a number, so it is kept as a string. */
export function quoteLongIntegers(json: string): string {
  return quoteBare(json, (bare) => /^-?\d+$/.test(bare) && !Number.isSafeInteger(Number(bare)));
}

function quoteBare(json: string, isWanted: (bare: string) => boolean): string {
  return json.replace(STRING_OR_BARE, (token) =>
    token[0] !== '"' && isWanted(token) ? `"${token}"` : token,
  );
}

export interface Member {
  /** As written, without its quotes. */
  key: string;
  keyAt: number;
  /** The whole of a string or a bare value, or else its opening bracket. */
  firstToken: string;
}

/** The members of the outermost object, in order, as far as the text goes. */
export function* ownMembers(json: string): Generator<Member> {
  let [depth, key, keyAt, previous] = [0, '', 0, ''];
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (depth === 1 && previous === ':') yield { key, keyAt, firstToken: token };
    else if (depth === 1 && token[0] === '"') [key, keyAt] = [token.slice(1, -1), index + 1];
    if (token === '{' || token === '[') depth++;
    else if (token === '}' || token === ']') depth--;
    previous = token;
  }
}

/** A logger writes its own fields first. A user's field of the same name gets `_` before it, so both are kept. */
export function renameRepeats(json: string, keys: readonly string[]): string {
  if (!keys.some((key) => json.includes(key, json.indexOf(key) + 1))) return json;
  const met = new Set<string>();
  let [renamed, copied] = ['', 0];
  for (const { key, keyAt } of ownMembers(json)) {
    if (met.has(key)) [renamed, copied] = [`${renamed}${json.slice(copied, keyAt)}_`, keyAt];
    else if (keys.includes(`"${key}":`)) met.add(key);
  }
  return renamed + json.slice(copied);
}

/** Joins two objects. A member of the first that has a name of the second's gets `_` before it. */
export function withProperties(own: string | undefined, added: string): string {
  if (own === undefined) return added;
  const keys = Array.from(ownMembers(added), ({ key }) => `"${key}":`);
  return renameRepeats(`${added.slice(0, -1)},${own.slice(1)}`, keys);
}
