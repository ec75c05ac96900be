import { isAscii } from 'node:buffer';
import { asWindows1252, type Encoding, encodingOf } from './encoding.js';
import { cutLine, fitsInLine, MAX_LINE_BYTES } from './line-limit.js';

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

const NOTHING = Buffer.alloc(0);

/** Finds the lines in bytes that come cut anywhere. It holds no more than one line, and of that only up to the limit. */
export class LineSplitter {
  /** Where the unfinished line begins. */
  offset: number;
  isInLongLine: boolean;
  lines = 0;
  private pending = NOTHING;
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

  /** Returns how many of the bytes it took, which is all of them unless it was told to stop. */
  push(chunk: Buffer): number {
    const bytes = this.pending.length > 0 ? Buffer.concat([this.pending, chunk]) : chunk;
    // The first four bytes show the encoding. A shorter first line cannot wait for them.
    if (this.encoding || bytes.length >= 4 || bytes.includes(10, 1)) this.learnFrom(bytes);
    const { used, isStopped } = this.encoding
      ? this.split(bytes, this.encoding)
      : { used: 0, isStopped: false };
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
    // Slicing one string is far cheaper than decoding each line.
    const ascii = unit === 1 && isAscii(bytes) ? bytes.toString('latin1') : undefined;
    const find = (wanted: Buffer, character: string, from: number): number => {
      const at = ascii?.indexOf(character, from) ?? indexOfUnit(bytes, wanted, from);
      return at < 0 ? Infinity : at;
    };
    let feedAt = -1;
    let returnAt = this.ending === 'either' ? -1 : Infinity;
    for (let start = 0; ;) {
      if (feedAt < start) feedAt = find(lineFeed, '\n', start);
      if (returnAt < start) returnAt = find(carriageReturn, '\r', start);
      const end = Math.min(feedAt, returnAt);
      if (end === Infinity) return { used: start, isStopped: false };
      const isMoreOfEnding = end === start && this.returns > 0;
      const goesOn =
        this.isInLongLine ||
        isMoreOfEnding ||
        this.emit(ascii?.slice(start, end) ?? bytes.subarray(start, end), this.offset + start);
      this.returns = end === feedAt ? 0 : isMoreOfEnding ? this.returns + 1 : 1;
      this.isInLongLine = false;
      start = end + unit;
      if (!goesOn) return { used: start, isStopped: true };
    }
  }

  private endLine({ isLong }: { isLong: boolean }): void {
    const length = this.pending.length - (this.pending.length % this.unit);
    if (length > 0 && !this.isInLongLine) this.emit(this.pending.subarray(0, length), this.offset);
    this.offset += length;
    this.pending = Buffer.from(this.pending.subarray(length));
    this.isInLongLine = isLong;
    if (length > 0) this.returns = 0;
  }

  private emit(content: string | Buffer, start: number): boolean {
    for (; this.returns > 1; this.returns--)
      this.take({ text: '', start, number: ++this.lines, isGuessed: false });
    const { text: written, isGuessed } =
      typeof content === 'string' ? { text: content, isGuessed: false } : this.decode(content);
    const text = trimmed(written);
    return this.take({
      text: fitsInLine(text) ? text : cutLine(text),
      start,
      number: ++this.lines,
      isGuessed,
    });
  }

  decode(bytes: Buffer): Pick<Line, 'text' | 'isGuessed'> {
    const text = (this.encoding ?? encodingOf(bytes, this.start.encoding)).decode(bytes);
    return { text: text ?? asWindows1252(bytes), isGuessed: text === undefined };
  }
}

/** In UTF-16, the two bytes of a line feed can also be the halves of two other characters. */
function indexOfUnit(bytes: Buffer, unit: Buffer, from: number): number {
  let at = bytes.indexOf(unit, from);
  while (at > 0 && at % unit.length !== 0) at = bytes.indexOf(unit, at + 1);
  return at;
}

/** Without the zeros or the byte-order mark before it, and the carriage returns after it. */
function trimmed(line: string): string {
  let start = 0;
  let end = line.length;
  while (line.charCodeAt(start) === 0 || line.charCodeAt(start) === 0xfeff) start++;
  while (end > start && line.charCodeAt(end - 1) === 13) end--;
  return line.slice(start, end);
}
