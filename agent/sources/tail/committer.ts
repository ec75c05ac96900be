import { BufferUnavailableError } from '../../buffer/group-commit.js';
import type { RecordBuffer } from '../../buffer/record-buffer.js';
import { KIB } from '../../support/bytes.js';
import type { Clock } from '../../support/clock.js';
import { Serial } from '../../support/concurrency.js';
import type { Row } from '../../wad/rows.js';

const BATCH_BYTES = 256 * KIB;
/** With no rows to go with, the buffer stores a position by writing them all. So the more there are, the less often. */
const GAP_MS_PER_POSITION = 0.25;

interface Batch {
  rows: Row[];
  cursors: Record<string, string>;
  bytes: number;
}

/**
 * A tailer's one way into the buffer. Rows and positions are stored in the order in which they were added, and what
 * the buffer refuses is offered again. Positions that are added in one go are stored together.
 */
export class Committer {
  /** The size of the rows that are not yet stored. */
  bytes = 0;
  isClosed = false;
  private readonly waiting: Batch[] = [];
  private readonly commits = new Serial();
  private notBeforeMs = 0;

  constructor(
    private readonly buffer: RecordBuffer,
    private readonly clock: Clock,
  ) {}

  get isFull(): boolean {
    return this.bytes >= BATCH_BYTES;
  }

  add(key: string, cursor: string, rows: readonly Row[] = []): void {
    if (this.waiting.length === 0 || (rows.length > 0 && this.waiting.at(-1)!.bytes >= BATCH_BYTES))
      this.waiting.push({ rows: [], cursors: {}, bytes: 0 });
    const batch = this.waiting.at(-1)!;
    batch.cursors[key] = cursor;
    for (const row of rows) {
      batch.rows.push(row);
      batch.bytes += row.columns.length;
      this.bytes += row.columns.length;
    }
  }

  /** Positions with no rows may be left for later. Resolves to when to call it again, which is Infinity if none were. */
  async commitIfDue(): Promise<number> {
    const nowMs = this.clock.monotonicMs();
    if (this.bytes === 0 && this.waiting.length > 0) {
      if (nowMs < this.notBeforeMs) return this.notBeforeMs;
      this.notBeforeMs = nowMs + Math.floor(this.buffer.cursors.size * GAP_MS_PER_POSITION);
    }
    await this.commit();
    return Infinity;
  }

  /** Stores what has been added so far. Rejects with BufferUnavailableError. */
  commit(): Promise<void> {
    return this.commits.run(async () => {
      for (let left = this.waiting.length; left > 0; left--) {
        if (this.isClosed) throw new BufferUnavailableError('stopping', 'tailing has stopped');
        const batch = this.waiting.shift()!;
        await this.buffer.append(batch.rows, { cursors: batch.cursors }).catch((error: unknown) => {
          this.waiting.unshift(batch);
          throw error;
        });
        this.bytes -= batch.bytes;
      }
    });
  }

  /**
   * Resolves once the saved positions are final. A turn can outlast its tailer, and the next tailer begins at those
   * positions, so anything that was stored later would be stored twice.
   */
  close(): Promise<void> {
    this.isClosed = true;
    return this.commits.run(() => Promise.resolve());
  }
}
