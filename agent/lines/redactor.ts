import type { RE2JS } from 're2js';
import { CUT_MARK } from '../support/cut.js';
import { InputError } from '../support/errors.js';
import { isObject } from '../support/json.js';
import type { LogRecord } from '../wad/records.js';
import { compilePattern, worstSearchMs } from './linear-pattern.js';
import { enclosedLength, hideValues, lengthAt, REDACTED, SIGN } from './named-values.js';
import { hideSecrets, isSecretProperty, mayHoldSecret } from './secrets.js';
import type { SplitKeys } from './split-keys.js';

export interface RedactionRule {
  kind: 'preset' | 'field' | 'pattern';
  value: string;
}

/** How long the rules may search one record. What they have not searched by then is left out. */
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

  permits(worstMs: number): boolean {
    const leftMs = this.endMs - performance.now();
    this.isSpent ||= leftMs < (this.isStrict ? worstMs : 0);
    return !this.isSpent;
  }
}

const ALLOWED_MS = { quick: 40, thorough: 20_000 };
/** What a character costs at worst, on a cloud machine's core: for the preset, and for each value that is sought. */
const WORST_MS_A_CHARACTER = { preset: 0.001, value: 0.000_003 };
const UNSEARCHED = REDACTED + CUT_MARK;
/** This stands for properties that are nested too deeply to be searched. */
const UNSEARCHABLE = { properties: REDACTED };

const LOOKS_LIKE_JSON = /^(?:\{\s*"|\[\s*["[{])/;
/** A program that repeats a header's token leaves out its `Bearer`. */
const AFTER_SCHEME = /^[\w-]{1,24} +(\S{8,})$/;

type Hide = (text: string, allowance: Allowance) => string;

/** Hides what the rules name, in a record's message, source and properties. */
export class Redactor {
  private constructor(
    private readonly steps: Hide[],
    private readonly fields: Set<string>,
  ) {}

  /**
   * Throws InputError for the first rule that cannot be used, starting with the place that `placeOf` gives it. That never
   * repeats the rule, which may spell out a secret.
   */
  static async load<Rule extends RedactionRule>(
    rules: readonly Rule[],
    placeOf?: (rule: Rule, position: number) => string | undefined,
  ): Promise<Redactor> {
    const steps: Hide[] = [];
    for (const [position, rule] of rules.entries()) {
      try {
        steps.push(await stepFor(rule));
      } catch (error) {
        const place = placeOf?.(rule, position);
        throw place && error instanceof InputError ? new InputError(`${place}: ${error.message}`) : error;
      }
    }
    const fields = rules.filter(({ kind }) => kind === 'field').map(({ value }) => value.toLowerCase());
    return new Redactor(steps, new Set(fields));
  }

  /** Hides what only the records before this one show to be a secret. Call it for every record in turn, and first. */
  hideByContext(record: LogRecord, splitKeys: SplitKeys): LogRecord {
    return this.steps.includes(secretsPreset) ? splitKeys.hide(record) : record;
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
    const { message, source } = record;
    const values: string[] = [];
    const properties = this.withoutNamed(record.properties ?? '{}', values);
    // A map that is logged as the message has names too. Its text is to keep its layout, so only its values are taken.
    if (LOOKS_LIKE_JSON.test(message)) this.withoutNamed(leadingJson(message), values);

    const sought = worthSeeking(values);
    const byRules = (text: string): string =>
      this.steps.reduce((hidden, step) => step(hidden, allowance), text);
    const hide = (text: string): string => byRules(withoutValues(text, sought, allowance));
    const tag = this.tagBefore(properties);
    const tagged = hide(tag + message);
    return {
      ...record,
      message: tagged.startsWith(tag) ? tagged.slice(tag.length) : tagged,
      source: source && byRules(source),
      properties: record.properties && jsonWithTextHidden(properties, hide, byRules),
    };
  }

  /** Parses JSON, hides each value that a name marks, and adds what that held to `values`. */
  private withoutNamed(json: string, values: string[]): unknown {
    const visit = (value: unknown, ...names: (string | undefined)[]): unknown => {
      const name = names.find((each) => each !== undefined && this.isHiddenKey(each, value));
      if (name !== undefined) return conceal(name, value);
      if (Array.isArray(value)) return value.map((item, index) => visit(item, nameInList(value, index)));
      if (!isObject(value)) return value;
      return Object.fromEntries(
        Object.entries(value).map(([key, inner]) => [key, visit(inner, key, nameInPair(value, key))]),
      );
    };
    const conceal = (name: string, value: unknown): string => {
      for (const each of [value].flat()) {
        const text = typeof each === 'string' ? each : JSON.stringify(each);
        if (typeof each !== 'number' || text.length >= SHORTEST_NUMBER_SOUGHT || this.isField(name))
          values.push(text);
        if (/authorization$/i.test(name)) values.push(...(AFTER_SCHEME.exec(text)?.slice(1) ?? []));
      }
      return REDACTED;
    };
    try {
      return visit(JSON.parse(json));
    } catch {
      return UNSEARCHABLE;
    }
  }

  /** In a syslog message with no tag, `password: v` is read as the tag `password` and the text `v`. */
  private tagBefore(properties: unknown): string {
    const app = isObject(properties) && 'facility' in properties ? properties.app : undefined;
    return typeof app === 'string' && this.isHiddenKey(app, '') ? `${app}: ` : '';
  }

  private isHiddenKey(key: string, value: unknown): boolean {
    return this.isField(key) || (this.steps.includes(secretsPreset) && isSecretProperty(key, value));
  }

  private isField(key: string): boolean {
    if (this.fields.size === 0) return false;
    // `user.email` is a key at a depth, written flat, and `_email` is one that was renamed.
    const name = key.toLowerCase();
    return this.fields.has(name) || this.fields.has(name.slice(name.lastIndexOf('.') + 1).replace(/^_/, ''));
  }
}

/** An exception may follow it, on further lines. */
function leadingJson(message: string): string {
  return message.includes('\n') ? message.slice(0, enclosedLength(message, 0)) : message;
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

/** The longest come first, since one may hold another. Each is also sought as JSON would escape it. */
function worthSeeking(values: string[]): string[] {
  return [...new Set(values.flatMap((value) => [value, JSON.stringify(value).slice(1, -1)]))]
    .filter((value) => value.length >= SHORTEST_VALUE_SOUGHT && !REDACTED.includes(value))
    .sort((a, b) => b.length - a.length);
}

/** A message template repeats its fields' values in the text, and so may an exception or an address. */
function withoutValues(text: string, sought: string[], allowance: Allowance): string {
  for (const value of sought) {
    if (!allowance.permits(text.length * WORST_MS_A_CHARACTER.value)) return UNSEARCHED;
    text = text.replaceAll(value, REDACTED);
  }
  return text;
}

/** Strings go through `hide`. Keys and numbers go only through `byRules`, as they would match a value by mere chance. */
function jsonWithTextHidden(
  json: unknown,
  hide: (text: string) => string,
  byRules: (text: string) => string,
): string {
  const visit = (value: unknown): unknown => {
    if (typeof value === 'string') return value === REDACTED ? value : hide(value);
    if (typeof value === 'number') return byRules(String(value)) === String(value) ? value : REDACTED;
    if (Array.isArray(value)) return value.map(visit);
    if (!isObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [byRules(key), visit(inner)]));
  };
  try {
    return JSON.stringify(visit(json));
  } catch {
    return JSON.stringify(UNSEARCHABLE);
  }
}

function secretsPreset(text: string, allowance: Allowance): string {
  if (!mayHoldSecret(text)) return text;
  return allowance.permits(text.length * WORST_MS_A_CHARACTER.preset) ? hideSecrets(text) : UNSEARCHED;
}

async function stepFor({ kind, value }: RedactionRule): Promise<Hide> {
  if (value === '')
    throw new InputError(
      'it needs a preset, a field or a pattern and nothing else, as in <Redact preset="secrets" />',
    );
  if (kind === 'field') return fieldInText(value);
  if (kind === 'pattern') return matchesOf(await compilePattern(value));
  if (value.toLowerCase() === 'secrets') return secretsPreset;
  throw new InputError('there is no such preset. The only one is secrets');
}

function matchesOf(pattern: RE2JS): Hide {
  return (text, allowance) => {
    if (!allowance.permits(worstSearchMs(pattern, text.length))) return UNSEARCHED;
    if (!pattern.test(text)) return text;
    const matcher = pattern.matcher(text);
    let hidden = '';
    let copiedTo = 0;
    // Each search is linear, but may read to the end, so many of them together are not.
    while (allowance.permits(worstSearchMs(pattern, text.length - copiedTo))) {
      if (!matcher.find()) return hidden + text.slice(copiedTo);
      if (matcher.end() === matcher.start()) continue;
      hidden += text.slice(copiedTo, matcher.start()) + REDACTED;
      copiedTo = matcher.end();
    }
    return hidden + UNSEARCHED;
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
