import type { Level } from '../wad/levels.js';
import { BufferReader } from './buffer-reader.js';
import { newReader, type SavedLedger, TABLE } from './ledger.js';
import type { SegmentLog } from './segment-log.js';

/** By name, the highest level that each reader's schedule sends. The table is a reader even with no schedule. */
export type ReaderLevels = Record<string, Level | undefined>;

// A reader that is missing from the configuration keeps its place this long, in case that is an accident.
const UNUSED_READER_KEPT_MS = 24 * 3_600_000;

/** The readers of one buffer: those that the configuration names, and those that it did lately. */
export class ReaderSet {
  private readonly byName = new Map<string, BufferReader>();

  constructor(private readonly log: SegmentLog) {}

  [Symbol.iterator](): Iterator<BufferReader> {
    return this.byName.values();
  }

  get(name: string): BufferReader | undefined {
    return this.byName.get(name);
  }

  get table(): BufferReader {
    return this.byName.get(TABLE)!;
  }

  /** The reader that is worth waiting for when room is short: the table, or without a schedule for it, the first sink. */
  get pacesetter(): BufferReader {
    const { table } = this;
    if (table.level !== undefined || table.owedBytes > 0) return table;
    return [...this].find(({ level }) => level !== undefined) ?? table;
  }

  /** Without a ledger nothing is known of what was sent, so every reader starts again with all that is on disk. */
  restore({ readers, nextSequence }: SavedLedger, levels: ReaderLevels): void {
    const { log } = this;
    const base = log.nextSequence - log.segments.reduce((sum, { count }) => sum + count, 0);
    for (const name of TABLE in readers ? Object.keys(readers) : [TABLE, ...Object.keys(levels)])
      this.byName.set(name, new BufferReader(name, readers[name] ?? newReader(base), nextSequence, log));
  }

  /** A reader that is new begins with the next record. */
  configure(levels: ReaderLevels, nowMs: number): void {
    const { nextSequence } = this.log;
    for (const name of Object.keys(levels).filter((each) => !this.byName.has(each)))
      this.byName.set(name, new BufferReader(name, newReader(nextSequence), nextSequence, this.log));
    for (const [name, reader] of this.byName) {
      reader.level = Object.hasOwn(levels, name) ? levels[name] : undefined;
      const isUsed = name === TABLE || reader.level !== undefined;
      reader.unusedSinceMs = isUsed ? undefined : (reader.unusedSinceMs ?? nowMs);
    }
  }

  forgetUnused(nowMs: number): void {
    for (const { name, unusedSinceMs = Infinity, owedBytes } of this)
      if (nowMs - unusedSinceMs > UNUSED_READER_KEPT_MS && owedBytes === 0) this.byName.delete(name);
  }

  toSaved(): SavedLedger['readers'] {
    return Object.fromEntries([...this].map((reader) => [reader.name, reader.toSaved()]));
  }
}
