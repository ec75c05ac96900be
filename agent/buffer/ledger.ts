// ledger.json: what became of a buffer's records. Counts and cursors are saved as one, so they agree after any crash.

import type { Level } from '../wad/levels.js';
import type { DropReason } from '../wad/status.js';

export const LEDGER_VERSION = 2;

/** The reader that every buffer has. */
export const TABLE = 'table';

/**
 * What a reader owes for some records: the highest level that its schedule passed when they were accepted. `none`
 * means that there was no schedule. `unknown` means that there may have been, so the next schedule sends them.
 */
export type Terms = Level | 'none' | 'unknown';

export interface ReaderCounts {
  /** The sequence of the first record that this reader answers for. */
  baseSequence: number;
  sent: number;
  filtered: number;
  dropped: Partial<Record<DropReason, number>>;
  lastSuccessMs?: number;
}

export interface SavedReader extends ReaderCounts {
  /** For records that came after the ledger was saved. */
  accepting: Terms;
  /** The cursor in each segment that has records waiting, by the segment's first sequence. */
  cursors: Record<number, [settled: number, terms: Terms]>;
  /** Of the first of those. A file's own time is only that of its last write. */
  waitingSinceMs?: number;
  /** When the configuration stopped naming it. */
  unusedSinceMs?: number;
}

/** What is counted apart from the readers. */
export interface BufferCounts {
  /** Records that were never accepted, by reason. */
  rejected: Record<string, number>;
  /** What was lost before it could be read into records, by reason. */
  lostBytes?: Record<string, number>;
  sentOnDemand: number;
  sentAsContext: number;
}

export interface SavedLedger extends BufferCounts {
  nextSequence: number;
  nextIndex: string;
  readers: Record<string, SavedReader>;
}

/** Format 1 had one reader, and did not record the filter. */
interface Format1 extends ReaderCounts, Omit<SavedLedger, 'readers'> {
  scheduled: boolean;
  unsettled: Record<number, number>;
  waitingSinceMs?: number;
}

export type StoredLedger = SavedLedger | Format1;

export function upgradeLedger(stored: StoredLedger | undefined): SavedLedger {
  const ledger = withReaders(stored);
  // Release 0.1.0 counted these bytes among the records.
  const { 'file-bytes-unread': unread, ...rejected } = ledger.rejected;
  return unread === undefined ? ledger : { ...ledger, rejected, lostBytes: { 'file-bytes-unread': unread } };
}

function withReaders(stored: StoredLedger | undefined): SavedLedger {
  const empty = {
    rejected: {},
    sentOnDemand: 0,
    sentAsContext: 0,
    nextSequence: 0,
    nextIndex: '0',
    readers: {},
  };
  if (!stored || 'readers' in stored) return { ...empty, ...stored };
  const {
    baseSequence,
    sent,
    filtered,
    dropped,
    lastSuccessMs,
    scheduled,
    unsettled,
    waitingSinceMs,
    ...rest
  } = stored;
  const accepting = scheduled ? 'unknown' : 'none';
  const cursors: SavedReader['cursors'] = {};
  for (const [first, settled] of Object.entries(unsettled)) cursors[Number(first)] = [settled, accepting];
  const table: SavedReader = {
    baseSequence,
    sent,
    filtered,
    dropped,
    lastSuccessMs,
    accepting,
    cursors,
    waitingSinceMs,
  };
  return { ...empty, ...rest, readers: { [TABLE]: table } };
}

/** A reader that has done nothing yet, and answers for the records from a sequence on. */
export function newReader(baseSequence: number): SavedReader {
  return { baseSequence, sent: 0, filtered: 0, dropped: {}, accepting: 'unknown', cursors: {} };
}
