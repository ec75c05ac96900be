import { stripVTControlCharacters } from 'node:util';
import { Level, type LevelName } from '../wad/levels.js';
import type { LogRecord } from '../wad/records.js';
import type { Ticks } from '../wad/ticks.js';
import { type Encoding, loadEncoding } from './encoding.js';
import { readHeader } from './header.js';
import {
  type JsonRules,
  levelOfBrokenJson,
  looksLikeJson,
  readJsonLine,
  type Rejection,
} from './json-line.js';
import { compileLayout, type Layout } from './layout.js';
import { TimeZone } from './time-zone.js';
import { TimeReader } from './times.js';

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
export interface LineFormat {
  source?: string;
  encoding?: Encoding;
  zone?: TimeZone;
  level?: Level;
  layout?: Layout;
  /** Lines may be read long after they were written, so one of text takes the time in its header. */
  mayBeOld?: boolean;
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
  /** A JSON line is a whole record. One with a logger's header begins a record. Other text may continue one. */
  kind: 'json' | 'headed' | 'text';
  statesLevel: boolean;
}

/** Says what one line means, for one sender or stream. */
export class LineReader {
  private readonly rules: JsonRules;
  private readonly strictRules: JsonRules;

  constructor(private readonly format: LineFormat = {}) {
    const times = new TimeReader(format.zone ?? new TimeZone(), format.mayBeOld);
    this.rules = {
      times,
      level: format.level ?? Level.Information,
      isStrict: false,
      hasZone: Boolean(format.zone),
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
    const reading = this.readText(line, now);
    // With a layout, only a line that fits it is sure to begin a record. One that states a level is not hidden, though.
    if (layout && !reading.statesLevel) reading.kind = 'text';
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
    const time = timeEnd > 0 && this.format.mayBeOld ? this.rules.times.read(line, now, timeEnd) : undefined;
    const record = { time: time ?? now, level: level ?? this.rules.level, message: line };
    return { record, kind: isFormal ? 'headed' : 'text', statesLevel: level !== undefined };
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
