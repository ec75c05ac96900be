import type { RE2JS } from 're2js';
import { CUT_MARK } from '../support/cut.js';
import { InputError } from '../support/errors.js';
import { isObject } from '../support/json.js';
import type { LogRecord } from '../wad/records.js';
import { charactersWithin, compilePattern } from './linear-pattern.js';
import { enclosedLength, hideValues, lengthAt, REDACTED, SIGN } from './named-values.js';
import { hideSecrets, isSecretProperty } from './secrets.js';
import type { SplitKeys } from './split-keys.js';

export interface RedactionRule {
  kind: 'preset' | 'field' | 'pattern';
  value: string;
}

/** How long users' patterns may search one record. What they have not searched by then is left out. */
class Allowance {
  isSpent = false;
  private readonly endMs: number;

  /** With `isStrict`, no search begins unless it is sure to end in time. */
  constructor(
    ms: number,
    private readonly isStrict: boolean,
  ) {
    this.endMs = performance.now() + ms;
  }

  permits(pattern: RE2JS, characters: number): boolean {
    const leftMs = this.endMs - performance.now();
    this.isSpent ||= leftMs < 0 || (this.isStrict && characters > charactersWithin(pattern, leftMs));
    return !this.isSpent;
  }
}

const ALLOWED_MS = { quick: 40, thorough: 20_000 };

type Hide = (text: string, allowance: Allowance) => string;

/** Hides what the rules name, in a record's message, source and properties. */
export class Redactor {
  private constructor(
    private readonly steps: Hide[],
    private readonly fields: Set<string>,
  ) {}

  /** Throws InputError for a rule that cannot be used. That never repeats the rule, which may spell out a secret. */
  static async load(rules: readonly RedactionRule[]): Promise<Redactor> {
    const fields = rules.filter(({ kind }) => kind === 'field').map(({ value }) => value.toLowerCase());
    return new Redactor(await Promise.all(rules.map(stepFor)), new Set(fields));
  }

  /** Hides what only the records before this one show to be a secret. Call it for every record in turn, and first. */
  hideByContext(record: LogRecord, splitKeys: SplitKeys): LogRecord {
    return this.steps.includes(hideSecrets) ? splitKeys.hide(record) : record;
  }

  /** This can take seconds, for a long record and an intricate pattern. */
  redact(record: LogRecord): LogRecord {
    return this.redactWithin(record, new Allowance(ALLOWED_MS.thorough, false));
  }

  /** Undefined for a record that could take more than a few hundredths of a second. */
  redactIfQuick(record: LogRecord): LogRecord | undefined {
    const allowance = new Allowance(ALLOWED_MS.quick, true);
    const redacted = this.redactWithin(record, allowance);
    return allowance.isSpent ? undefined : redacted;
  }

  private redactWithin(record: LogRecord, allowance: Allowance): LogRecord {
    const hide = (text: string): string => this.steps.reduce((hidden, step) => step(hidden, allowance), text);
    const { message, source } = record;
    const values: string[] = [];
    const properties = record.properties && this.hideInJson(record.properties, hide, values);
    return {
      ...record,
      message: hide(withoutValues(message, values)),
      source: source && hide(source),
      properties,
    };
  }

  /** Adds to `values` what the named fields held. */
  private hideInJson(json: string, hide: (text: string) => string, values: string[]): string {
    const conceal = (key: string, value: unknown): string => {
      for (const each of [value].flat()) {
        const text = typeof each === 'string' ? each : JSON.stringify(each);
        if (typeof each !== 'number' || text.length >= SHORTEST_NUMBER_SOUGHT || this.isField(key))
          values.push(text);
      }
      return REDACTED;
    };
    const visitNamed = (name: string | undefined, value: unknown): unknown =>
      name !== undefined && this.isHiddenKey(name, value) ? conceal(name, value) : visit(value);
    const visit = (value: unknown): unknown => {
      if (typeof value === 'string') return hide(value);
      if (typeof value === 'number') return hide(String(value)) === String(value) ? value : REDACTED;
      if (Array.isArray(value)) return value.map((item, index) => visitNamed(nameInList(value, index), item));
      if (!isObject(value)) return value;
      return Object.fromEntries(
        Object.entries(value).map(([key, inner]) =>
          this.isHiddenKey(key, inner)
            ? [key, conceal(key, inner)]
            : [hide(key), visitNamed(nameInPair(value, key), inner)],
        ),
      );
    };
    try {
      return JSON.stringify(visit(JSON.parse(json)));
    } catch {
      // It is nested too deeply to be searched.
      return JSON.stringify({ properties: REDACTED });
    }
  }

  private isHiddenKey(key: string, value: unknown): boolean {
    return this.isField(key) || (this.steps.includes(hideSecrets) && isSecretProperty(key, value));
  }

  private isField(key: string): boolean {
    if (this.fields.size === 0) return false;
    // `user.email` is a key at a depth, written flat, and `_email` is one that was renamed.
    const name = key.toLowerCase();
    return this.fields.has(name) || this.fields.has(name.slice(name.lastIndexOf('.') + 1).replace(/^_/, ''));
  }
}

/** A flag or a header names the item after it. Any other word could be one of a list of names. */
function nameInList(list: unknown[], index: number): string | undefined {
  const [before, item] = [list[index - 1], list[index]];
  if (typeof before !== 'string' || (typeof item === 'string' && item.startsWith('--'))) return undefined;
  return /^(?:\w{0,64}-[\w-]{1,64}|authorization)$/i.test(before) ? before.replace(/^-+/, '') : undefined;
}

/** In `{ "name": "DB_PASSWORD", "value": "v" }` the name of the value stands beside it. */
function nameInPair(pair: Record<string, unknown>, key: string): string | undefined {
  if (key !== 'value' && key !== 'Value') return undefined;
  return [pair.name, pair.Name, pair.key, pair.Key].find((name) => typeof name === 'string');
}

const SHORTEST_VALUE_SOUGHT = 3;
/** `nextPageToken: 100` is no reason to hide every 100 in the message. */
const SHORTEST_NUMBER_SOUGHT = 6;
/** Each value is a search of the whole message. Past this many characters in all, the message is hidden instead. */
const MAX_CHARACTERS_SEARCHED = 16_000_000;

/** A message template repeats its fields' values in the text. */
function withoutValues(message: string, values: string[]): string {
  if (values.length === 0) return message;
  const sought = [...new Set(values)].filter(
    (value) => value.length >= SHORTEST_VALUE_SOUGHT && !REDACTED.includes(value),
  );
  if (sought.length * message.length > MAX_CHARACTERS_SEARCHED) return REDACTED;
  return sought
    .sort((a, b) => b.length - a.length)
    .reduce((text, value) => text.replaceAll(value, REDACTED), message);
}

async function stepFor({ kind, value }: RedactionRule): Promise<Hide> {
  if (value === '')
    throw new InputError(
      'it needs a preset, a field or a pattern and nothing else, as in <Redact preset="secrets" />',
    );
  if (kind === 'field') return fieldInText(value);
  if (kind === 'pattern') return matchesOf(await compilePattern(value));
  if (value.toLowerCase() === 'secrets') return hideSecrets;
  throw new InputError('there is no such preset. The only one is secrets');
}

function matchesOf(pattern: RE2JS): Hide {
  const unsearched = REDACTED + CUT_MARK;
  return (text, allowance) => {
    if (!allowance.permits(pattern, text.length)) return unsearched;
    if (!pattern.test(text)) return text;
    const matcher = pattern.matcher(text);
    let hidden = '';
    let copiedTo = 0;
    // Each search is linear, but may read to the end, so many of them together are not.
    while (allowance.permits(pattern, text.length - copiedTo)) {
      if (!matcher.find()) return hidden + text.slice(copiedTo);
      if (matcher.end() === matcher.start()) continue;
      hidden += text.slice(copiedTo, matcher.start()) + REDACTED;
      copiedTo = matcher.end();
    }
    return hidden + unsearched;
  };
}

const WORD = /[^\s,;&}]+/y;

/** A field may also be in the text, as `email=a`, `"email": "a"` or `'email' => 'a'`. */
function fieldInText(name: string): Hide {
  const key = name.replace(/[^\w]/g, '\\$&');
  // It is a whole word, though a colour code or an escaped quotation mark before it ends in a letter or a digit.
  const nameAndSign = new RegExp(String.raw`(?<![a-z\d](?<!\dm|\\x22|\\u0022))${key}${SIGN}`, 'gi');
  return (text) =>
    hideValues(text, nameAndSign, (_text, at) => enclosedLength(text, at) || lengthAt(WORD, text, at));
}
