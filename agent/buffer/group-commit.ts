import { MIB } from '../support/bytes.js';
import type { EncodedRows } from './frames.js';
import { type Marks, mergeMarks } from './marks.js';

/** The buffer cannot take records now. None of the batch is stored, and it may be offered again. */
export class BufferUnavailableError extends Error {
  constructor(
    readonly reason: 'overloaded' | 'disk-full' | 'disk-error' | 'stopping' | 'no-redaction',
    message: string,
  ) {
    super(message);
  }
}

interface Waiting {
  rows: EncodedRows;
  marks: Marks;
  resolve(this: void): void;
  reject(this: void, error: unknown): void;
}

const MOST_WAITING_BYTES = 8 * MIB;

/** Gathers the batches that arrive during one sync, so that the next sync serves them all. */
export class GroupCommit {
  private waiting: Waiting[] = [];
  private waitingBytes = 0;
  private writing: Promise<void> | undefined;
  private isClosed = false;

  constructor(
    private readonly write: (batches: EncodedRows[], marks: Marks) => Promise<void>,
    private readonly largestGroupBytes: () => number,
  ) {}

  submit(rows: EncodedRows, marks: Marks, mayPassLimit: boolean): Promise<void> {
    if (this.isClosed) return Promise.reject(new BufferUnavailableError('stopping', 'the agent is stopping'));
    if (this.waitingBytes > MOST_WAITING_BYTES && !mayPassLimit) {
      return Promise.reject(
        new BufferUnavailableError('overloaded', 'records arrive faster than the disk takes them'),
      );
    }
    return new Promise((resolve, reject) => {
      this.waiting.push({ rows, marks, resolve, reject });
      this.waitingBytes += rows.bytes.length;
      this.writing ??= this.writeGroups();
    });
  }

  /** Finishes what was submitted and takes no more. */
  async close(): Promise<void> {
    this.isClosed = true;
    await this.writing;
  }

  private async writeGroups(): Promise<void> {
    // Lets the rest of this turn's input join the first group.
    await new Promise(setImmediate);
    while (this.waiting.length > 0) {
      const group = this.takeGroup();
      try {
        await this.write(
          group.map(({ rows }) => rows),
          mergeMarks(group.map(({ marks }) => marks)),
        );
        for (const { resolve } of group) resolve();
      } catch (error) {
        // Those behind fail too, or a source's later cursor would pass over the records that failed.
        for (const { reject } of [...group, ...this.waiting]) reject(error);
        [this.waiting, this.waitingBytes] = [[], 0];
      }
    }
    this.writing = undefined;
  }

  private takeGroup(): Waiting[] {
    let [taken, bytes] = [0, 0];
    for (const { rows } of this.waiting) {
      if (taken > 0 && bytes + rows.bytes.length > this.largestGroupBytes()) break;
      [taken, bytes] = [taken + 1, bytes + rows.bytes.length];
    }
    this.waitingBytes -= bytes;
    return this.waiting.splice(0, taken);
  }
}
