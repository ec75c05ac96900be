import { stripVTControlCharacters } from 'node:util';
import { Level, type LevelName } from '../wad/levels.js';
import type { LogRecord } from '../wad/records.js';
import type { Ticks } from '../wad/ticks.js';
import { levelOfStatus, readRequest } from './access-line.js';
import { type Encoding, loadEncoding } from './encoding.js';
import { readHeader } from './header.js';
import {
  type JsonRules,
  levelOfBrokenJson,
  looksLikeJson,
  readJsonLine,
  type Rejection,
} from './json-line.js';
import { withProperties } from './json-text.js';
import { compileLayout, type Layout } from './layout.js';
import { prefixOfJson } from './prefixed-json.js';
import { TimeZone } from './time-zone.js';
import { TimeReader, type TimeRules } from './times.js';

/** What a `<File>` may say about its lines. */
export interface LineOptions {
  source?: string;
  encoding?: string;
  /** An IANA name, for times with no zone. By default this host's. */
  timeZone?: string;
  /** For lines that state none. */
  level?: LevelName;
  /** Its groups are named as the fields of a JSON line are: `time`, `level`, `message` and so on. */
  pattern?: string;
}

/** Options that are checked and ready. Any number of streams may share one. */
export interface LineFormat extends TimeRules {
  source?: string;
  encoding?: Encoding;
  level?: Level;
  layout?: Layout;
}

/** For the lines of a file. Throws InputError for an encoding, a zone or a pattern that cannot be used. */
export async function loadLineFormat({
  source,
  encoding,
  timeZone,
  level,
  pattern,
}: LineOptions): Promise<LineFormat> {
  return {
    source,
    encoding: encoding === undefined ? undefined : await loadEncoding(encoding),
    zone: timeZone === undefined ? undefined : new TimeZone(timeZone),
    level: (level && Level[level]) || undefined,
    layout: pattern === undefined ? undefined : await compileLayout(pattern),
    mayBeOld: true,
  };
}

export interface Reading {
  record: LogRecord;
  /** A JSON line or a web server's request is a whole record. One with a logger's header begins a record. Other text may continue one. */
  kind: 'json' | 'request' | 'headed' | 'text';
  statesLevel: boolean;
}

/** Says what one line means, for one sender or stream. */
export class LineReader {
  private readonly rules: JsonRules;
  private readonly strictRules: JsonRules;

  constructor(private readonly format: LineFormat = {}) {
    const times = new TimeReader(format);
    this.rules = {
      times,
      level: format.level ?? Level.Information,
      isStrict: false,
      hasZone: Boolean(format.zone ?? format.isNowExact),
    };
    this.strictRules = { ...this.rules, isStrict: true };
  }

  /** Every line gives a record. `now` is its time unless it has its own. */
  read(written: string, now: Ticks): Reading {
    const line = withoutColours(written);
    const { layout } = this.format;
    const groups = layout?.(line);
    if (groups) return this.readGroups(groups, line, now);
    const record = looksLikeJson(line)
      ? (readJsonLine(line, now, this.rules) as LogRecord | undefined)
      : undefined;
    if (record) return { record, kind: 'json', statesLevel: true };
    const reading = this.readPrefixed(line, now) ?? this.readText(line, now);
    // With a layout, only a line that fits it is sure to begin a record. One that states a level is not hidden, though.
    if (layout && !reading.statesLevel && reading.kind === 'headed') reading.kind = 'text';
    return reading;
  }

  /** For a sender that sees the reply, and can mend a `level` or `time` that means nothing. Its text is kept as sent. */
  readOrReject(line: string, now: Ticks): LogRecord | Rejection {
    const fromJson = looksLikeJson(line) ? readJsonLine(line, now, this.strictRules) : undefined;
    if (fromJson) return fromJson;
    const { record } = this.readText(withoutColours(line), now);
    record.message = line;
    return record;
  }

  private readText(line: string, now: Ticks): Reading {
    if (looksLikeJson(line)) {
      const level = levelOfBrokenJson(line);
      const record = { time: now, level: level ?? this.rules.level, message: line };
      return { record, kind: level ? 'json' : 'text', statesLevel: level !== undefined };
    }
    const { level, timeEnd, isFormal } = readHeader(line);
    // A logger that says more than Information of a request, or less, knows better than its status does.
    const request = level === undefined || level === Level.Information ? readRequest(line) : undefined;
    const before = timeEnd || request?.at;
    const time = before && this.format.mayBeOld ? this.rules.times.read(line, now, before) : undefined;
    const stated = (request && levelOfStatus(request.fields.status)) ?? level;
    const record: LogRecord = { time: time ?? now, level: stated ?? this.rules.level, message: line };
    if (request) record.properties = JSON.stringify(request.fields);
    return {
      record,
      kind: request ? 'request' : isFormal ? 'headed' : 'text',
      statesLevel: stated !== undefined,
    };
  }

  /** The prefix is kept as a property. JSON that states no level is only data, and the line stays text. */
  private readPrefixed(line: string, now: Ticks): Reading | undefined {
    const prefix = prefixOfJson(line);
    const json = line.slice(prefix?.length);
    if (prefix === undefined || !levelOfBrokenJson(json)) return undefined;
    const record = readJsonLine(json, this.readText(prefix, now).record.time, this.rules) as
      LogRecord | undefined;
    if (!record) return undefined;
    record.properties = withProperties(record.properties, JSON.stringify({ prefix: prefix.trim() }));
    return { record, kind: 'json', statesLevel: true };
  }

  private readGroups(groups: Record<string, string>, line: string, now: Ticks): Reading {
    const { record: plain, statesLevel } = this.readText(line, now);
    const rules = { ...this.rules, level: plain.level, hasZone: true };
    const record = readJsonLine(JSON.stringify({ message: line, ...groups }), plain.time, rules) as LogRecord;
    return { record, kind: 'headed', statesLevel: statesLevel || groups.level !== undefined };
  }
}

function withoutColours(text: string): string {
  return text.includes('\u001b') ? stripVTControlCharacters(text) : text;
}
