// Shortens what is too long to keep, and says so in the text itself.
import { isObject } from './json.js';

export const CUT_MARK = '[cut]';

/** Cutting strings to less than this would leave none of them readable. */
const SHORTEST_CUT = 64;
/** For each member, when there is not room for all of them. */
const MEMBER_ROOM = 1024;

/** At most `longest` characters with the mark, and never half a surrogate pair. */
export function cutText(text: string, longest: number): string {
  if (text.length <= longest) return text;
  return text.slice(0, Math.max(0, longest - CUT_MARK.length)).replace(/[\ud800-\udbff]$/, '') + CUT_MARK;
}

/**
 * A value as valid JSON of at most `room` characters, which must be a few hundred or more. Its longest strings are cut
 * first, so that the short ones stay whole. Nothing much longer than `room` is built on the way.
 */
export function jsonWithin(value: unknown, room: number): string {
  const whole = leastLength(value, Infinity) <= room ? JSON.stringify(value) : undefined;
  if (whole !== undefined && whole.length <= room) return whole;
  if (leastLength(value, SHORTEST_CUT) > room) return membersWithin(value as object, room);
  for (let longest = room >> 1; longest >= SHORTEST_CUT; longest >>= 1) {
    if (leastLength(value, longest) > room) continue;
    const json = JSON.stringify(value, (_key, each: unknown) =>
      typeof each === 'string' ? cutText(each, longest) : each,
    );
    if (json.length <= room) return json;
  }
  return membersWithin(value as object, room);
}

/** The length of its JSON with strings cut to `longest`, if nothing has to be escaped. */
function leastLength(value: unknown, longest: number): number {
  if (typeof value === 'string') return Math.min(value.length, longest) + '""'.length;
  let length = 1;
  if (Array.isArray(value)) {
    for (const item of value) length += leastLength(item, longest) + ','.length;
  } else if (isObject(value)) {
    for (const key in value) {
      if (value[key] !== undefined) length += key.length + leastLength(value[key], longest) + '"":,'.length;
    }
  }
  return length;
}

/** As many of the first members or items as fit, and then the mark. */
function membersWithin(container: object, room: number): string {
  const isList = Array.isArray(container);
  const ending = isList ? `"${CUT_MARK}"]` : `"${CUT_MARK}":true}`;
  let json = isList ? '[' : '{';
  for (const [key, value] of Object.entries(container)) {
    if (value === undefined) continue;
    const name = isList ? '' : `${JSON.stringify(cutText(key, SHORTEST_CUT))}:`;
    const member = `${name}${jsonWithin(value, MEMBER_ROOM)},`;
    if (json.length + member.length + ending.length > room) break;
    json += member;
  }
  return json + ending;
}
