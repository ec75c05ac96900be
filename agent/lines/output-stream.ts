import type { Ticks } from '../wad/ticks.js';
import type { ContainerLine } from './container-line.js';
import { decodeLine, type Encoding } from './encoding.js';
import { MAX_LINE_BYTES, withinLimit } from './line-limit.js';
import type { Line } from './line-splitter.js';
import type { RecordStream } from './record-stream.js';

/** Where one stream goes on from. */
export interface StreamCheckpoint {
  offset: number;
  /** That is inside a line that has been cut, and the rest of that line is passed over. */
  isInLongLine?: boolean;
}

/** A line that a container's runtime has split, as far as it has come. */
interface Parts {
  first: Line;
  time: Ticks;
  bytes: Buffer[];
  length: number;
}

/** What one stream has begun and not finished. A container has two, and neither waits for the other or breaks into it. */
export class OutputStream {
  heardAtMs = 0;
  private parts: Parts | undefined;
  private isInLongLine: boolean;

  constructor(
    readonly records: RecordStream<Line>,
    private readonly named: Encoding | undefined,
    /** Its lines before this were given by an earlier reader. */
    private readonly from: StreamCheckpoint = { offset: 0 },
  ) {
    this.isInLongLine = from.isInLongLine ?? false;
  }

  /** The offset of the first line that is not in a finished record. Infinity when there is none. */
  get heldFrom(): number {
    return (this.records.firstHeld ?? this.parts?.first)?.start ?? Infinity;
  }

  get isInParts(): boolean {
    return this.parts !== undefined || this.isInLongLine;
  }

  /** The start of the line that is in parts, if there is one. */
  get halfLine(): string | undefined {
    return this.parts?.bytes[0]!.toString();
  }

  /** `readTo` is how far all streams have been read. */
  checkpoint(readTo: number): StreamCheckpoint {
    const offset = Math.max(this.from.offset, Math.min(this.heldFrom, readTo));
    return { offset, isInLongLine: (this.isInLongLine && this.heldFrom === Infinity) || undefined };
  }

  hasGiven(line: Line): boolean {
    return line.start < this.from.offset;
  }

  addPart({ time, isPartial }: ContainerLine, bytes: Buffer, line: Line): void {
    if (!this.isInLongLine) {
      const parts = (this.parts ??= { first: line, time, bytes: [], length: 0 });
      parts.bytes.push(bytes);
      parts.length += bytes.length;
      if (isPartial && parts.length <= MAX_LINE_BYTES) return;
      this.endParts(line);
    }
    this.isInLongLine = isPartial;
  }

  /** Gives up all that is held, as it is. */
  flush(): void {
    this.endParts();
    this.records.flush();
  }

  private endParts(last?: Line): void {
    const { parts } = this;
    if (!parts) return;
    this.parts = undefined;
    // The parts of a UTF-16 file have been turned into UTF-8.
    const { text } = decodeLine(
      Buffer.concat(parts.bytes),
      this.named?.lineFeed.length === 1 ? this.named : undefined,
    );
    this.records.push(
      withinLimit(text),
      { ...parts.first, number: (last ?? parts.first).number },
      parts.time,
    );
  }
}
