import { createHash } from 'node:crypto';

/** What is committed together with a batch of records, so that a crash cannot keep one without the other. */
export interface Marks {
  /** Where a source will go on reading. Kept until the source replaces it, or removes it with an empty text. */
  cursors?: Record<string, string>;
  /** How much of a sender's request is stored. The most recent are kept. */
  receipts?: [key: string, progress: number][];
}

const RECEIPTS_KEPT = 8192;

/** What a sender's idempotency key is stored as. That key may be of any length. */
export function receiptKey(idempotencyKey: string): string {
  return createHash('sha256').update(idempotencyKey).digest('base64url').slice(0, 16);
}

export class MarkBook {
  readonly cursors = new Map<string, string>();
  readonly receipts = new Map<string, number>();

  apply({ cursors = {}, receipts = [] }: Marks): void {
    for (const [source, cursor] of Object.entries(cursors)) {
      if (cursor === '') this.cursors.delete(source);
      else this.cursors.set(source, cursor);
    }
    for (const [key, progress] of receipts) {
      this.receipts.delete(key);
      this.receipts.set(key, progress);
    }
    for (const oldest of this.receipts.keys()) {
      if (this.receipts.size <= RECEIPTS_KEPT) break;
      this.receipts.delete(oldest);
    }
  }

  snapshot(): Marks {
    return {
      cursors: this.cursors.size > 0 ? Object.fromEntries(this.cursors) : undefined,
      receipts: this.receipts.size > 0 ? [...this.receipts] : undefined,
    };
  }
}

export function mergeMarks(all: readonly Marks[]): Marks {
  const cursors = all.flatMap((marks) => Object.entries(marks.cursors ?? {}));
  const receipts = all.flatMap((marks) => marks.receipts ?? []);
  return {
    cursors: cursors.length > 0 ? Object.fromEntries(cursors) : undefined,
    receipts: receipts.length > 0 ? receipts : undefined,
  };
}
