import { isAscii } from 'node:buffer';
import { type ContainerLine, readContainerLine } from '../../lines/container-line.js';
import type { LineFormat } from '../../lines/line-reader.js';
import { RecordStream } from '../../lines/record-stream.js';
import { FIELDS_DIRECTIVE, isW3cDirective, readW3cLine } from '../../lines/w3c-line.js';
import { KIB } from '../../support/bytes.js';
import { CUT_MARK } from '../../support/cut.js';
import { parseObject } from '../../support/json.js';
import type { LogRecord } from '../../wad/records.js';
import type { Ticks } from '../../wad/ticks.js';
import type { Encoding } from './encoding.js';
import type { Position } from './positions.js';

/** Where reading can go on from, in the bytes that were given. */
export interface Progress extends Pick<Position, 'fields' | 'isInLongLine'> {
  end: number;
}

/** What to do with the end of a window, which more of the file might still change. */
export type Ending = 'wait' | 'end-record' | 'end-line' | 'cut-line';

const LONGEST_LINE = 256 * KIB;
// A short line makes a row many times its size, so a window's bytes alone do not bound the room that its rows need.
const MOST_RECORDS = 1000;

export interface WindowReading {
  records: LogRecord[];
  progress: Progress;
  /** It stopped early, and the rest can be read at once. */
  hasMore?: boolean;
}

/**
 * Turns one window of a file into records. It keeps nothing for the next window: what is unfinished is simply read
 * again, so that an offset is all that a restart needs.
 */
export class WindowReader {
  private readonly records: LogRecord[] = [];
  /** How many of the records end where reading could go on. */
  private whole = 0;
  private progress: Progress;
  private fields: string[] | undefined;
  /** An undefined position is one that cannot be resumed from, because another stream's line is still in parts. */
  private readonly stream: RecordStream<number | undefined>;
  private streamName = '';
  private readonly parts = new Map<string, ContainerLine>();

  constructor(
    private readonly position: Position,
    private readonly format: LineFormat,
    private readonly now: Ticks,
  ) {
    const { fields, isInLongLine, path } = position;
    this.progress = { end: 0, fields, isInLongLine };
    this.fields = fields?.split(/\s+/);
    this.stream = new RecordStream((record, end) => this.take(record, end), format, { file: path });
  }

  read(bytes: Buffer, encoding: Encoding, ending: Ending): WindowReading {
    const rest = this.readLines(bytes, encoding);
    if (this.whole >= MOST_RECORDS)
      return { records: this.records.slice(0, this.whole), progress: this.progress, hasMore: true };
    if (
      rest < bytes.length &&
      (ending === 'end-line' || ending === 'cut-line' || this.progress.isInLongLine)
    ) {
      const end = bytes.length - ((bytes.length - rest) % encoding.lineFeed.length);
      this.takeLine(encoding.decode(bytes.subarray(rest, end)), end, ending === 'end-line');
      this.finish(end);
      this.progress.isInLongLine = ending !== 'end-line' || undefined;
    } else if (
      ending === 'end-record' &&
      rest < bytes.length &&
      parseObject(encoding.decode(bytes.subarray(rest)))
    ) {
      // A whole JSON object needs no line feed to show that it has ended.
      this.takeLine(encoding.decode(bytes.subarray(rest)), bytes.length, true);
      this.finish(bytes.length);
    } else if (ending === 'end-record') {
      this.stream.flush();
    } else if (ending !== 'wait') {
      this.finish(rest);
    }
    return { records: this.records.slice(0, this.whole), progress: this.progress };
  }

  /** Returns where it stopped: usually at the last line, which has no line feed yet. */
  private readLines(bytes: Buffer, encoding: Encoding): number {
    const unit = encoding.lineFeed.length;
    // Slicing one string is far cheaper than decoding each line.
    const ascii = unit === 1 && isAscii(bytes) ? bytes.toString('latin1') : undefined;
    const lineFeed = lineEndingOf(bytes, encoding);
    const separator = lineFeed.toString('latin1');
    for (let start = 0; ;) {
      const end = ascii === undefined ? indexOfUnit(bytes, lineFeed, start) : ascii.indexOf(separator, start);
      if (end < 0 || this.whole >= MOST_RECORDS) return start;
      this.takeLine(
        ascii?.slice(start, end) ?? encoding.decode(bytes.subarray(start, end)),
        end + unit,
        true,
      );
      start = end + unit;
    }
  }

  private takeLine(written: string, end: number, isWhole: boolean): void {
    if (this.progress.isInLongLine)
      return void (this.progress = { ...this.progress, end, isInLongLine: undefined });
    const line = trimmed(written);
    const text =
      line.length > LONGEST_LINE || (!isWhole && line) ? line.slice(0, LONGEST_LINE) + CUT_MARK : line;
    const wrapped = readContainerLine(text);
    if (wrapped) return this.takeWrapped(wrapped, end);
    const resumable = this.parts.size === 0 ? end : undefined;
    if ((this.fields || text[0] === '#') && this.takeW3c(text, resumable)) return;
    this.push(text, resumable, this.now);
  }

  private takeWrapped(line: ContainerLine, end: number): void {
    const first = this.parts.get(line.stream);
    const joined = first
      ? { ...line, time: first.time, text: (first.text + line.text).slice(0, LONGEST_LINE) }
      : line;
    if (line.isPartial) return void this.parts.set(line.stream, joined);
    this.parts.delete(line.stream);
    // What a program writes to stderr does not continue what it wrote to stdout.
    if (line.stream !== this.streamName) this.stream.flush();
    this.streamName = line.stream;
    this.push(joined.text, this.parts.size === 0 ? end : undefined, joined.time);
  }

  private takeW3c(line: string, end: number | undefined): boolean {
    const isDirective = isW3cDirective(line);
    const request = isDirective ? undefined : this.fields && readW3cLine(line, this.fields, this.now);
    if (!isDirective && !request) return false;
    this.stream.flush();
    if (line.startsWith(FIELDS_DIRECTIVE)) {
      this.progress.fields = line.slice(FIELDS_DIRECTIVE.length).trim();
      this.fields = this.progress.fields.split(/\s+/);
    }
    const properties = request && JSON.stringify({ ...request.values, file: this.position.path });
    this.take(request && { ...request.record, source: this.format.source, properties }, end);
    return true;
  }

  private push(text: string, end: number | undefined, now: Ticks): void {
    this.stream.push(text, end, now);
    if (!this.stream.isHolding) this.take(undefined, end);
  }

  private take(record: LogRecord | undefined, end: number | undefined): void {
    if (record) this.records.push(record);
    if (end !== undefined) [this.whole, this.progress.end] = [this.records.length, end];
  }

  /** Gives up all that is held, as it is. */
  private finish(end: number): void {
    for (const { text, time } of this.parts.values()) this.push(text, undefined, time);
    this.stream.flush();
    this.take(undefined, end);
  }
}

/** A file whose lines all end in a carriage return alone has that in place of a line feed. */
function lineEndingOf(bytes: Buffer, { lineFeed }: Encoding): Buffer {
  const hasOnlyReturns =
    lineFeed.length === 1 && !bytes.includes(10) && bytes.indexOf(13) < bytes.lastIndexOf(13);
  return hasOnlyReturns ? Buffer.from('\r') : lineFeed;
}

/** In UTF-16, the two bytes of a line feed can also be the halves of two other characters. */
function indexOfUnit(bytes: Buffer, unit: Buffer, from: number): number {
  let at = bytes.indexOf(unit, from);
  while (at > 0 && at % unit.length !== 0) at = bytes.indexOf(unit, at + 1);
  return at;
}

/** A program that goes on writing at its old offset after a truncation leaves zeros before its line. */
function trimmed(line: string): string {
  let [start, end] = [0, line.length];
  while (line.charCodeAt(start) === 0 || line.charCodeAt(start) === 0xfeff) start++;
  while (end > start && line.charCodeAt(end - 1) === 13) end--;
  return line.slice(start, end);
}
