import { receiptKey } from '../buffer/marks.js';
import type { RecordBuffer } from '../buffer/record-buffer.js';
import { Breather } from '../support/breather.js';
import { KIB } from '../support/bytes.js';
import type { Row } from '../wad/rows.js';

const PIECE = { characters: 256 * KIB, records: 1024 };
const ALL_STORED = 2 ** 31 - 1;

/** An undefined one is a step that gave no record. It lets other senders in during a long run of bad ones. */
export type Records<T> = Iterable<T | undefined>;

export interface RowMaker<T> {
  /** Of its text. */
  lengthOf(record: T): number;
  /** May reject with BufferUnavailableError. */
  rows(records: T[]): Promise<Row[]> | Row[];
}

/** Stores the records of a request, once for each idempotency key. It holds only one piece of them at a time. */
export class RequestStore<T> {
  private readonly inProgress = new Map<string, Promise<unknown>>();

  constructor(
    private readonly buffer: RecordBuffer,
    private readonly maker: RowMaker<T>,
  ) {}

  /**
   * Resolves once the records are synced, to whether the request was new. Each piece has a receipt for the records so
   * far, so that a retry after a failure halfway stores only the rest.
   */
  async store(records: Records<T>, idempotencyKey?: string): Promise<boolean> {
    if (!idempotencyKey) return this.storePieces(records, undefined);
    const key = receiptKey(idempotencyKey);
    // A repeat may arrive while the first is still being synced.
    while (this.inProgress.has(key)) await this.inProgress.get(key);
    const storing = this.storePieces(records, key).finally(() => this.inProgress.delete(key));
    this.inProgress.set(
      key,
      storing.catch(() => undefined),
    );
    return storing;
  }

  private async storePieces(records: Records<T>, key: string | undefined): Promise<boolean> {
    const { buffer, maker } = this;
    const stored = (key !== undefined && buffer.receipt(key)) || 0;
    const piece: T[] = [];
    let characters = 0;
    let seen = 0;
    let isBegun = false;
    const breather = new Breather();
    const append = async (progress: number): Promise<void> => {
      const rows = await maker.rows(piece.splice(0));
      await buffer.append(rows, key === undefined ? {} : { receipts: [[key, progress]] }, { isBegun });
      characters = 0;
      isBegun = true;
    };
    for (const record of records) {
      if (breather.isDue) await breather.take();
      if (record === undefined) continue;
      if (characters >= PIECE.characters || piece.length === PIECE.records) {
        await append(seen);
        // One sync ends the wait of many requests, and they must not all read their next record in the same turn.
        await breather.take();
      }
      if (++seen <= stored) continue;
      piece.push(record);
      characters += maker.lengthOf(record);
    }
    if (piece.length > 0) await append(ALL_STORED);
    return stored !== ALL_STORED;
  }
}
