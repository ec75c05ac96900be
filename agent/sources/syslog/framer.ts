// Finds the messages in a TCP stream (RFC 6587). Each one may be framed in any of these ways:
//
//   12 <13>Disk low     its length first
//   <13>Disk low\n      ended by a line feed
//   <13>Disk low\0      ended by a zero byte, as Python does
//
// Only what follows a line feed tells whether it ended the message, so the last line waits for `settle`.
import { MAX_LINE_BYTES } from '../../lines/line-limit.js';
import { CUT_MARK } from '../../support/cut.js';
import type { Ticks } from '../../wad/ticks.js';

const [NUL, LINE_FEED, SPACE, LESS_THAN, GREATER_THAN] = [0x00, 0x0a, 0x20, 0x3c, 0x3e];
const MOST_LENGTH_DIGITS = 9;
/** A length, a space and a priority. */
const LONGEST_START = MOST_LENGTH_DIGITS + ' <191>'.length;
const STACK_FRAME = /\n[ \t]+(at |File ")/;
const NOTHING: Buffer = Buffer.alloc(0);

const isDigit = (byte: number | undefined): boolean => byte !== undefined && byte >= 0x30 && byte <= 0x39;

/** `isFurtherLine` is for a line with no priority that came with the message before it. */
type Emit = (message: string, arrivedAt: Ticks, isFurtherLine: boolean) => void;

export class SyslogFramer {
  private bytes = NOTHING;
  /** When each stretch of the bytes came. */
  private arrivals: { end: number; time: Ticks }[] = [];
  private arrival = 0;
  /** What is left of a message that was cut: a number of bytes, or all up to its delimiter. */
  private skip: number | 'line' = 0;
  /** The next zero byte in what is being scanned. Kept, so that a stream with none is searched once. */
  private nul = -1;
  private hasCounted = false;
  private followsLineFeed = false;
  /** Set while no more bytes are to be waited for. */
  private isSettling = false;

  constructor(private readonly emit: Emit) {}

  /** When the oldest of what is held came. */
  get heldSince(): Ticks | undefined {
    return this.arrivals[0]?.time;
  }

  get heldBytes(): number {
    return this.bytes.length;
  }

  push(chunk: Buffer, time: Ticks = 0n): void {
    this.bytes = this.bytes.length > 0 ? Buffer.concat([this.bytes, chunk]) : chunk;
    this.arrivals.push({ end: this.bytes.length, time });
    this.scan();
  }

  /** The sender has paused, so a final line feed did end its message. */
  settle(): void {
    this.isSettling = true;
    this.scan();
    if (!this.isCounted(0)) this.release(this.bytes.lastIndexOf(LINE_FEED) + 1);
    this.isSettling = false;
  }

  /** Nothing more will come, so an unfinished message counts as it is. */
  end(): void {
    this.isSettling = true;
    this.scan();
    if (this.isCounted(0)) this.emitOne(textStart(this.bytes, 0), this.bytes.length);
    else this.release(this.bytes.length);
    this.discard(this.bytes.length);
  }

  private scan(): void {
    let start = 0;
    this.nul = -1;
    while (start < this.bytes.length) {
      const next = this.skip === 0 ? this.readMessage(start) : this.skipRest(start);
      if (next === start) break;
      start = next;
    }
    this.discard(start);
  }

  private release(length: number): void {
    if (length === 0) return;
    this.emitLines(0, this.bytes[length - 1] === LINE_FEED ? length - 1 : length);
    this.followsLineFeed = true;
    this.discard(length);
  }

  private discard(length: number): void {
    this.bytes = length < this.bytes.length ? this.bytes.subarray(length) : NOTHING;
    this.arrival = 0;
    if (length === 0 && this.bytes.length > 0) return;
    this.arrivals = this.arrivals.filter((each) => (each.end -= length) > 0);
  }

  /** Whether a length starts here. Undefined until enough has come to tell. */
  private isCounted(at: number, followsLineFeed = this.followsLineFeed): boolean | undefined {
    const { bytes } = this;
    const text = textStart(bytes, at);
    if (text === at || this.hasCounted || !followsLineFeed) return text > at;
    // A line of a message may look like a length. A true one leads exactly to the next message, or to a pause.
    const end = text + lengthAt(bytes, at, text);
    if (end - text > MAX_LINE_BYTES) return false;
    if (hasPriority(bytes, end) || textStart(bytes, end) > end) return true;
    // A frame that was cut short stops in the middle of a line.
    const isCutShort = end > bytes.length && bytes.at(-1) !== LINE_FEED && bytes.at(-1) !== NUL;
    if (this.isSettling) return end === bytes.length || isCutShort;
    return end + LONGEST_START <= bytes.length ? false : undefined;
  }

  /** Returns where the next message starts, or `start` when this one is not all here. */
  private readMessage(start: number): number {
    const isCounted = this.isCounted(start);
    if (!isCounted) return isCounted === undefined ? start : this.readDelimited(start);
    const text = textStart(this.bytes, start);
    const length = lengthAt(this.bytes, start, text);
    const kept = Math.min(length, MAX_LINE_BYTES + 1);
    if (text + kept > this.bytes.length) return start;
    this.emitOne(text, text + kept);
    this.skip = length - kept;
    this.hasCounted = true;
    return text + kept;
  }

  private readDelimited(start: number): number {
    const { bytes } = this;
    const first = this.nextDelimiter(start);
    let [end, lastLineFeed] = [first, -1];
    // Only a message with a priority may have further lines, so no other waits for what follows it.
    const mayGoOn = hasPriority(bytes, start);
    while (mayGoOn && bytes[end] === LINE_FEED && !hasPriority(bytes, end + 1)) {
      const isCounted = this.isCounted(end + 1, true);
      if (isCounted === undefined) return start;
      if (isCounted || end - start > MAX_LINE_BYTES) break;
      lastLineFeed = end;
      end = this.nextDelimiter(end + 1);
    }
    if (end < bytes.length) {
      if (end === first || bytes[end] === NUL) this.emitOne(start, end);
      else this.emitLines(start, end);
      this.followsLineFeed = bytes[end] === LINE_FEED;
      return end + 1;
    }
    if (end - start <= MAX_LINE_BYTES) return start;
    this.followsLineFeed = true;
    if (lastLineFeed >= 0) {
      this.emitLines(start, lastLineFeed);
      return lastLineFeed + 1;
    }
    this.emitOne(start, end);
    this.skip = 'line';
    return end;
  }

  private skipRest(start: number): number {
    if (this.skip === 'line') {
      const end = this.nextDelimiter(start);
      if (end < this.bytes.length) this.skip = 0;
      return end + 1;
    }
    const skipped = Math.min(this.skip, this.bytes.length - start);
    this.skip -= skipped;
    return start + skipped;
  }

  /** The end of the bytes, when there is none. */
  private nextDelimiter(from: number): number {
    if (this.nul < from) this.nul = indexOrEnd(this.bytes, NUL, from);
    return this.nul === from ? from : Math.min(this.nul, indexOrEnd(this.bytes, LINE_FEED, from));
  }

  /** Lines with no priority of their own are records of their own, unless they are a message's stack trace. */
  private emitLines(start: number, end: number): void {
    const { bytes } = this;
    if (hasPriority(bytes, start) && STACK_FRAME.test(bytes.toString('latin1', start, end)))
      return this.emitOne(start, end);
    for (let at = start; at < end;) {
      const lineEnd = Math.min(end, indexOrEnd(bytes, LINE_FEED, at));
      this.emitOne(at, lineEnd, at > start);
      at = lineEnd + 1;
    }
  }

  private emitOne(start: number, end: number, isFurtherLine = false): void {
    while (this.arrival < this.arrivals.length - 1 && this.arrivals[this.arrival]!.end <= start)
      this.arrival++;
    const text = this.bytes.toString('utf8', start, Math.min(end, start + MAX_LINE_BYTES));
    this.emit(
      end - start > MAX_LINE_BYTES ? text + CUT_MARK : text,
      this.arrivals[this.arrival]!.time,
      isFurtherLine,
    );
  }
}

function indexOrEnd(bytes: Buffer, byte: number, from: number): number {
  const at = bytes.indexOf(byte, from);
  return at < 0 ? bytes.length : at;
}

function hasPriority(bytes: Buffer, start: number): boolean {
  if (bytes[start] !== LESS_THAN) return false;
  let at = start + 1;
  while (at - start <= 3 && isDigit(bytes[at])) at++;
  return at > start + 1 && bytes[at] === GREATER_THAN;
}

/** Just past the length, when what is at `start` looks like one. */
function textStart(bytes: Buffer, start: number): number {
  let at = start;
  while (at - start < MOST_LENGTH_DIGITS && isDigit(bytes[at])) at++;
  return at > start && bytes[at] === SPACE && hasPriority(bytes, at + 1) ? at + 1 : start;
}

function lengthAt(bytes: Buffer, start: number, text: number): number {
  let length = 0;
  for (let at = start; at < text - 1; at++) length = length * 10 + bytes[at]! - 0x30;
  return length;
}
