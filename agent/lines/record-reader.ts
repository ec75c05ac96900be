// From bytes to records, for a tailed file, a command's output and `validate --lines` alike.
//
// Bytes become lines (`line-splitter.ts`). A line may be a container's wrapper, or belong to a W3C log. The rest are
// read (`line-reader.ts`) and gathered into records (`record-stream.ts`). The records do not depend on where the bytes
// were cut. A new reader that starts from `checkpoint` gives exactly those that this one has not given yet.
import { MIB } from '../support/bytes.js';
import { parseObject } from '../support/json.js';
import type { LogRecord } from '../wad/records.js';
import type { Ticks } from '../wad/ticks.js';
import { type ContainerLine, readContainerLine } from './container-line.js';
import { MAX_LINE_BYTES } from './line-limit.js';
import type { LineFormat } from './line-reader.js';
import { type Line, LineSplitter, type SplitterStart } from './line-splitter.js';
import { RecordStream } from './record-stream.js';
import { FIELDS_DIRECTIVE, isW3cDirective, readW3cLine } from './w3c-line.js';

/** Where reading can go on from. The position of a tailed file stores it. */
export interface Checkpoint extends Pick<SplitterStart, 'offset' | 'isInLongLine'> {
  /** The columns of a W3C log. */
  fields?: string;
}

export interface ReaderOptions extends Pick<SplitterStart, 'head' | 'isTerminal'> {
  from?: Checkpoint;
  /** Added to those of each record. */
  properties?: Record<string, unknown>;
}

/** How long the input must have been quiet before a record, or half a line, is taken to be all there is. */
export interface Patience {
  recordMs: number;
  lineMs: number;
}

/** What is unfinished has to be read again after a restart, so it may lie no further back than this. */
const MAX_HELD_BYTES = MIB;

export class RecordReader {
  /** Whether some line was not UTF-8, and was read as Windows-1252. */
  isGuessed = false;
  private readonly splitter: LineSplitter;
  private readonly records: RecordStream<Line>;
  private readonly parts = new Map<string, ContainerLine & { line: Line }>();
  private streamName = '';
  private fields: string[] | undefined;
  private now: Ticks = 0n;
  private heardAtMs = 0;
  private room = Infinity;

  constructor(
    emit: (record: LogRecord, lastLine: number) => void,
    format: LineFormat,
    { from = { offset: 0 }, properties, ...start }: ReaderOptions = {},
  ) {
    const count = (record: LogRecord, { number }: Line): void => {
      this.room--;
      emit(record, number);
    };
    this.splitter = new LineSplitter((line) => this.take(line), {
      ...from,
      ...start,
      encoding: format.encoding,
    });
    this.records = new RecordStream(count, format, properties);
    this.fields = from.fields?.split(/\s+/);
  }

  get lines(): number {
    return this.splitter.lines;
  }

  get checkpoint(): Checkpoint {
    const { offset, isInLongLine } = this.splitter;
    const held = this.heldFrom;
    return {
      offset: Math.min(held, offset),
      isInLongLine: (isInLongLine && held >= offset) || undefined,
      fields: this.fields?.join(' '),
    };
  }

  /**
   * `now` is the time of a record that has none, and `atMs` is on the clock of `settle`. It stops after about
   * `maxRecords`, and returns how many of the bytes it took.
   */
  push(bytes: Buffer, now: Ticks, atMs = 0, maxRecords = Infinity): number {
    this.now = now;
    this.heardAtMs = atMs;
    this.room = maxRecords;
    const taken = this.splitter.push(bytes);
    if (this.splitter.offset - this.heldFrom > MAX_HELD_BYTES) this.flush();
    return taken;
  }

  /** Call it when no more bytes are to be had. It gives up what has waited long enough, and returns when to call again. */
  settle(nowMs: number, { recordMs, lineMs }: Patience): number {
    const quietMs = nowMs - this.heardAtMs;
    if (quietMs < recordMs) return this.heardAtMs + recordMs;
    // A whole JSON object needs no line feed to show that it has ended.
    if (quietMs >= lineMs || parseObject(this.splitter.halfLine ?? '')) this.end();
    this.records.flush();
    return this.splitter.halfLine === undefined && this.parts.size === 0 ? Infinity : this.heardAtMs + lineMs;
  }

  /** Gives up all that is held, as it is. */
  end(): void {
    this.splitter.end();
    this.flush();
  }

  private get heldFrom(): number {
    return Math.min(
      this.records.firstHeld?.start ?? Infinity,
      ...[...this.parts.values()].map(({ line }) => line.start),
    );
  }

  private flush(): void {
    for (const { text, line, time } of this.parts.values()) this.records.push(text, line, time);
    this.parts.clear();
    this.records.flush();
  }

  private take(line: Line): boolean {
    this.isGuessed ||= line.isGuessed;
    const wrapped = readContainerLine(line.text);
    if (wrapped) this.takeWrapped(wrapped, line);
    else if (!((this.fields || line.text[0] === '#') && this.takeW3c(line)))
      this.records.push(line.text, line, this.now);
    return this.room > 0;
  }

  private takeWrapped(part: ContainerLine, line: Line): void {
    const first = this.parts.get(part.stream);
    const joined = first
      ? { ...first, text: (first.text + part.text).slice(0, MAX_LINE_BYTES) }
      : { ...part, line };
    if (part.isPartial) return void this.parts.set(part.stream, joined);
    this.parts.delete(part.stream);
    // What a program writes to stderr does not continue what it wrote to stdout.
    if (part.stream !== this.streamName) this.records.flush();
    this.streamName = part.stream;
    this.records.push(joined.text, joined.line, joined.time);
  }

  private takeW3c(line: Line): boolean {
    const { text } = line;
    const isDirective = isW3cDirective(text);
    const request = isDirective ? undefined : this.fields && readW3cLine(text, this.fields, this.now);
    if (!isDirective && !request) return false;
    this.records.flush();
    if (request) this.records.pass(request, line);
    if (text.startsWith(FIELDS_DIRECTIVE))
      this.fields = text.slice(FIELDS_DIRECTIVE.length).trim().split(/\s+/);
    return true;
  }
}
