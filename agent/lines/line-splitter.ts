import { isAscii } from 'node:buffer';
import { decodeLine, type Encoding, encodingOf } from './encoding.js';
import { MAX_LINE_BYTES, withinLimit } from './line-limit.js';

export interface Line {
  /** Without its ending, and cut to the limit. */
  text: string;
  /** The offset of its first byte. */
  start: number;
  /** Counted from 1, from where the splitter began. */
  number: number;
  /** It was not UTF-8, and no encoding was named. */
  isGuessed: boolean;
}

export interface SplitterStart {
  offset: number;
  /** The offset is inside a line that has been cut, and the rest of that line is passed over. */
  isInLongLine?: boolean;
  /** The first bytes of the input, unless the offset is zero. They show its encoding and its line endings. */
  head?: Buffer;
  encoding?: Encoding;
  /** A carriage return always ends a line, as a terminal shows it. Otherwise it does so only where no line feed is used. */
  isTerminal?: boolean;
}

const NOTHING: Buffer = Buffer.alloc(0);
/** A program that goes on writing at its old offset after a truncation leaves zeros before its line. So can a crash. */
const ZEROS = Buffer.alloc(4096);
const HOLE = ZEROS.subarray(0, 16);
/** A line keeps the whole of its piece in memory for as long as its record is held, so a piece is small. */
const PIECE_BYTES = 8192;

/** Finds the lines in bytes that come cut anywhere. It holds no more than one line, and of that only up to the limit. */
export class LineSplitter {
  /** Where the unfinished line begins. */
  offset: number;
  isInLongLine: boolean;
  lines = 0;
  private pending = NOTHING;
  /** While lines are being taken: all the bytes that they come from, and where in those the latest line is. */
  private inHand = NOTHING;
  private readonly line = { start: 0, end: 0 };
  /** A piece of those bytes as text, if it is all ASCII. Slicing that costs far less than decoding each line. */
  private piece: { start: number; end: number; text?: string } = { start: 0, end: 0 };
  private encoding: Encoding | undefined;
  private ending: 'line-feed' | 'either' | undefined;
  /** How many carriage returns have just passed. Only what follows them tells whether the later ones end blank lines. */
  private returns = 0;

  /** `take` returns false to stop after that line. */
  constructor(
    private readonly take: (line: Line) => boolean,
    private readonly start: SplitterStart,
  ) {
    this.offset = start.offset;
    this.isInLongLine = start.isInLongLine ?? false;
    if (start.isTerminal) this.ending = 'either';
    if (start.head?.length) this.learnFrom(start.head);
  }

  /** The unfinished line, if there is one. */
  get halfLine(): string | undefined {
    return this.pending.length > 0 ? this.decode(this.pending).text : undefined;
  }

  /** For `take`: the line as it was written, but in UTF-8 if that was UTF-16. */
  bytesOfLine(): Buffer {
    const bytes = this.inHand.subarray(this.line.start, this.line.end);
    return this.unit === 1 ? bytes : Buffer.from(this.decode(bytes).text);
  }

  /** For `take`: the first lines of the input, and those that came together with this one. */
  textInHand(): string {
    return [this.start.head ?? NOTHING, this.inHand].map((bytes) => this.decode(bytes).text).join('\n');
  }

  /** Returns how many of the bytes it took, which is all of them unless it was told to stop. */
  push(chunk: Buffer): number {
    const bytes = this.pending.length > 0 ? Buffer.concat([this.pending, chunk]) : chunk;
    // The first four bytes show the encoding. A shorter first line cannot wait for them.
    if (this.encoding || bytes.length >= 4 || bytes.includes(10, 1)) this.learnFrom(bytes);
    this.hold(bytes);
    const { used, isStopped } = this.encoding
      ? this.split(bytes, this.encoding)
      : { used: 0, isStopped: false };
    this.hold(NOTHING);
    this.offset += used;
    this.pending = isStopped ? NOTHING : Buffer.from(bytes.subarray(used));
    if (isStopped) return chunk.length - (bytes.length - used);
    // In any encoding, this many bytes are over the limit in UTF-8 too.
    if (this.isInLongLine || this.pending.length > (MAX_LINE_BYTES + 4) * this.unit)
      this.endLine({ isLong: true });
    return chunk.length;
  }

  /** Takes the unfinished line as it is. */
  end(): void {
    this.endLine({ isLong: this.isInLongLine });
  }

  private get unit(): number {
    return this.encoding?.lineFeed.length ?? 1;
  }

  private learnFrom(bytes: Buffer): void {
    const { lineFeed, carriageReturn } = (this.encoding ??= encodingOf(bytes, this.start.encoding));
    if (this.ending) return;
    if (bytes.includes(lineFeed)) this.ending = 'line-feed';
    else if (bytes.indexOf(carriageReturn) < bytes.lastIndexOf(carriageReturn)) this.ending = 'either';
  }

  private split(bytes: Buffer, { lineFeed, carriageReturn }: Encoding): { used: number; isStopped: boolean } {
    const { unit } = this;
    let feedAt = -1;
    let holeAt = -1;
    let returnAt = this.ending === 'either' ? -1 : Infinity;
    for (let start = 0; ;) {
      if (feedAt < start) feedAt = find(bytes, lineFeed, start, unit);
      if (holeAt < start) holeAt = find(bytes, HOLE, start, unit);
      if (returnAt < start) returnAt = find(bytes, carriageReturn, start, unit);
      const end = Math.min(feedAt, holeAt, returnAt);
      if (end === Infinity) return { used: start, isStopped: false };
      const isNoLine = end === start && (this.returns > 0 || end === holeAt);
      const goesOn = this.isInLongLine || isNoLine || this.emit(start, end);
      this.returns = end !== returnAt ? 0 : isNoLine ? this.returns + 1 : 1;
      this.isInLongLine = false;
      start = end === holeAt ? endOfHole(bytes, end, unit) : end + unit;
      if (!goesOn) return { used: start, isStopped: true };
    }
  }

  private endLine({ isLong }: { isLong: boolean }): void {
    const length = this.pending.length - (this.pending.length % this.unit);
    this.hold(this.pending);
    if (length > 0 && !this.isInLongLine) this.emit(0, length);
    this.hold(NOTHING);
    this.offset += length;
    this.pending = Buffer.from(this.pending.subarray(length));
    this.isInLongLine = isLong;
    if (length > 0) this.returns = 0;
  }

  private hold(bytes: Buffer): void {
    this.inHand = bytes;
    this.piece = { start: 0, end: 0 };
  }

  private emit(from: number, to: number): boolean {
    const start = this.offset + from;
    for (; this.returns > 1; this.returns--)
      this.take({ text: '', start, number: ++this.lines, isGuessed: false });
    this.line.start = from;
    this.line.end = to;
    const ascii = this.asciiBetween(from, to);
    const decoded = ascii === undefined ? this.decode(this.inHand.subarray(from, to)) : undefined;
    const text = withinLimit(trimmed(ascii ?? decoded!.text));
    return this.take({ text, start, number: ++this.lines, isGuessed: decoded?.isGuessed ?? false });
  }

  private asciiBetween(start: number, end: number): string | undefined {
    if (end > this.piece.end) {
      const bytes = this.inHand.subarray(start, Math.max(end, start + PIECE_BYTES));
      const text = this.unit === 1 && isAscii(bytes) ? bytes.toString('latin1') : undefined;
      this.piece = { start, end: start + bytes.length, text };
    }
    return this.piece.text?.slice(start - this.piece.start, end - this.piece.start);
  }

  private decode(bytes: Buffer): Pick<Line, 'text' | 'isGuessed'> {
    return decodeLine(bytes, this.encoding ?? encodingOf(bytes, this.start.encoding));
  }
}

/** Infinity when it is not there. In UTF-16, the bytes of a line feed can also be the halves of two other characters. */
function find(bytes: Buffer, wanted: Buffer, from: number, unit: number): number {
  let at = bytes.indexOf(wanted.length === 1 ? wanted[0]! : wanted, from);
  while (at > 0 && at % unit !== 0) at = bytes.indexOf(wanted, at + 1);
  return at < 0 ? Infinity : at;
}

function endOfHole(bytes: Buffer, start: number, unit: number): number {
  let end = start;
  // A hole can be gigabytes long.
  while (ZEROS.equals(bytes.subarray(end, end + ZEROS.length))) end += ZEROS.length;
  while (bytes[end] === 0) end++;
  return end - (end % unit);
}

/** Without the zeros or the byte-order mark before it, and the carriage returns after it. */
function trimmed(line: string): string {
  let start = 0;
  let end = line.length;
  while (line.charCodeAt(start) === 0 || line.charCodeAt(start) === 0xfeff) start++;
  while (end > start && line.charCodeAt(end - 1) === 13) end--;
  return line.slice(start, end);
}
