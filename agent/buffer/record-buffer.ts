// Invariants:
// - A record is acknowledged only after it is synced, and readers see only synced records.
// - Its row key is fixed from then on: the index by its place in a segment, the rest by the segment's header.
// - So is what each reader owes for it: the ledger has the schedule's filter before the record is written.
// - A reader's cursors only move forward, and it counts every record that they pass exactly once.
// - Only eviction deletes, a whole segment at a time.
// The byte layout is in frames.ts.

import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../support/clock.js';
import { unlessHeldOpen } from '../support/errors.js';
import type { FileSystem } from '../support/file-system.js';
import { StateFile } from '../support/state-file.js';
import type { BufferName } from '../wad/buffers.js';
import type { BufferedRow, Destination } from '../wad/keys.js';
import { Level } from '../wad/levels.js';
import type { Row } from '../wad/rows.js';
import type { BufferStatus } from '../wad/status.js';
import type { BufferReader } from './buffer-reader.js';
import { type EncodedRows, encodeRows } from './frames.js';
import { GroupCommit } from './group-commit.js';
import { type BufferCounts, LEDGER_VERSION, type StoredLedger, upgradeLedger } from './ledger.js';
import type { Marks } from './marks.js';
import { type ReaderLevels, ReaderSet } from './reader-set.js';
import { SegmentLog } from './segment-log.js';
import { SegmentReader } from './segment-reader.js';
import type { Segment } from './segment.js';

export interface BufferSettings {
  destination: Destination;
  quotaBytes: number;
  readers: ReaderLevels;
}

/** What the buffers of a data directory share. */
export interface SharedDisk {
  files: FileSystem;
  clock: Clock;
  segmentBytes(buffer: RecordBuffer): number;
  wouldDrop(buffer: RecordBuffer, bytes: number): boolean;
  /** Runs a write alone, after making room for it. */
  write(buffer: RecordBuffer, bytes: number, write: () => Promise<void>): Promise<void>;
}

export class RecordBuffer {
  readonly contents: SegmentReader;
  readonly readers: ReaderSet;
  /** Since it was opened. What `appendOrCount` stores is not among them. */
  acknowledgedBatches = 0;
  private counts: BufferCounts = { rejected: {}, sentOnDemand: 0, sentAsContext: 0 };
  private savedEssentials = '';
  private hasUnsavedTerms = false;
  private readonly log: SegmentLog;
  private readonly commits: GroupCommit;
  private readonly ledgerFile: StateFile<StoredLedger>;

  constructor(
    readonly name: BufferName,
    directory: string,
    public settings: BufferSettings,
    private readonly disk: SharedDisk,
  ) {
    this.log = new SegmentLog(disk.files, disk.clock, directory, (segment, nowMs) => {
      for (const reader of this.readers) reader.expectGrowth(segment, nowMs);
    });
    this.readers = new ReaderSet(this.log);
    this.contents = new SegmentReader(disk.files, directory, () => this.settings.destination);
    this.ledgerFile = new StateFile(disk.files, join(directory, 'ledger.json'), LEDGER_VERSION);
    this.commits = new GroupCommit(
      (batches, marks) => this.writeGroup(batches, marks),
      () => disk.segmentBytes(this),
    );
  }

  async open(): Promise<void> {
    const ledger = upgradeLedger(await this.ledgerFile.load());
    const { nextSequence, nextIndex, rejected, lostBytes, sentOnDemand, sentAsContext } = ledger;
    await this.log.open(nextSequence, BigInt(nextIndex));
    this.counts = { rejected, lostBytes, sentOnDemand, sentAsContext };
    this.readers.restore(ledger, this.settings.readers);
    this.configure(this.settings);
  }

  /** Oldest first. */
  get segments(): readonly Segment[] {
    return this.log.segments;
  }

  /** The segment that new records go to, if there is one. */
  get liveSegment(): Segment | undefined {
    return this.log.live;
  }

  get nextSequence(): number {
    return this.log.nextSequence;
  }

  get bytes(): number {
    return this.log.bytes;
  }

  get table(): BufferReader {
    return this.readers.table;
  }

  get rejectedByReason(): Record<string, number> {
    return { ...this.counts.rejected };
  }

  configure(settings: BufferSettings): void {
    // A new destination object starts a new segment.
    const isSame = isDeepStrictEqual(settings.destination, this.settings.destination);
    this.settings = isSame ? { ...settings, destination: this.settings.destination } : settings;
    this.readers.configure(settings.readers, this.disk.clock.nowMs());
  }

  /**
   * Resolves once the rows and marks are durable, all or none. Rejects with BufferUnavailableError.
   * Keep a batch to a few hundred KiB: it is never split across segments.
   *
   * `isBegun` is for the further batches of one request, which come one at a time. They are not turned away for a
   * backlog of writes, because the sender would then send the stored ones again.
   */
  async append(rows: readonly Row[], marks: Marks = {}, { isBegun = false } = {}): Promise<void> {
    await this.store(rows, marks, isBegun);
    this.acknowledgedBatches++;
  }

  /** For a source with no sender to tell: what cannot be stored is counted. */
  async appendOrCount(rows: readonly Row[]): Promise<void> {
    await this.store(rows, {}).catch((error: { reason: string }) =>
      this.countRejected(error.reason, rows.length),
    );
  }

  /** False when that much more would evict records that are due for the pacesetter. A source that can wait then should. */
  hasRoomFor(bytes: number): boolean {
    if (!this.disk.wouldDrop(this, bytes)) return true;
    this.readers.pacesetter.onPressure?.();
    return false;
  }

  countRejected(reason: string, count = 1): void {
    this.counts.rejected[reason] = (this.counts.rejected[reason] ?? 0) + count;
  }

  countLostBytes(reason: string, bytes: number): void {
    const lostBytes = (this.counts.lostBytes ??= {});
    lostBytes[reason] = (lostBytes[reason] ?? 0) + bytes;
  }

  /** For rows that were sent apart from the schedule, and so move no cursor. */
  countSent(how: 'sentOnDemand' | 'sentAsContext', count: number): void {
    this.counts[how] += count;
  }

  cursor(source: string): string | undefined {
    return this.log.marks.cursors.get(source);
  }

  /** Every source's cursor, by its name. */
  get cursors(): ReadonlyMap<string, string> {
    return this.log.marks.cursors;
  }

  receipt(key: string): number | undefined {
    return this.log.marks.receipts.get(key);
  }

  /** Each reader counts as dropped only the records that it was still going to send. */
  async evict(segment: Segment): Promise<void> {
    const rows = await this.levelsIn(segment);
    for (const reader of this.readers) reader.lose(segment, 'evicted', rows);
    this.log.forget(segment);
    // Saved first, or a crash would make the file look lost. On a full disk, there is room only afterwards.
    const isSaved = await this.saveLedger().then(
      () => true,
      () => false,
    );
    await this.log.deleteForgotten();
    if (!isSaved) await this.saveLedger().catch(() => undefined);
  }

  /** Counts the records of files that someone has deleted, and goes on in a new one. */
  async writeOffMissing(): Promise<void> {
    for (const segment of await this.log.findMissing()) {
      for (const reader of this.readers) reader.lose(segment, 'damaged');
      this.log.forget(segment);
    }
    await this.log.deleteForgotten();
  }

  /** Saves the ledger, and does what had to be put off. Run it every few seconds. */
  async maintain(): Promise<void> {
    if (await this.log.isLiveFileMissing()) await this.writeOffMissing();
    this.readers.forgetUnused(this.disk.clock.nowMs());
    // Samples and the agent's own log grow the buffer all the time. That alone needs no write, because recovery
    // finds those records in their segment. A sender's acknowledged batch does, so that its loss would be counted.
    const essentials = JSON.stringify([this.counts, this.acknowledgedBatches, this.readers.toSaved()]);
    if (essentials !== this.savedEssentials && !(await unlessHeldOpen(this.saveLedger()))) return;
    this.savedEssentials = essentials;
    await this.log.deleteForgotten();
    await this.log.sealFinished();
  }

  stopIntake(): Promise<void> {
    return this.commits.close();
  }

  async close(): Promise<void> {
    await this.log.closeWriter();
    await this.log.saveMarks();
    await this.saveLedger();
  }

  status(): BufferStatus {
    const { lostBytes, sentOnDemand, sentAsContext } = this.counts;
    return {
      accepted: this.nextSequence - this.table.baseSequence,
      ...this.table.status(this.disk.clock.nowMs()),
      bytes: this.bytes,
      rejectedByReason: this.rejectedByReason,
      ...(lostBytes && { lostBytesByReason: { ...lostBytes } }),
      sentOnDemand,
      sentAsContext,
    };
  }

  private store(rows: readonly Row[], marks: Marks, isBegun = false): Promise<void> {
    return this.commits.submit(encodeRows(rows), marks, isBegun);
  }

  private writeGroup(batches: EncodedRows[], marks: Marks): Promise<void> {
    const bytes = batches.reduce((sum, batch) => sum + batch.bytes.length, 0);
    return this.disk.write(this, bytes, async () => {
      if (bytes > 0) await this.recordTerms();
      await this.log.append(batches, marks, this.settings.destination, this.disk.segmentBytes(this));
    });
  }

  /** When a schedule has changed, begins a new segment and saves what will be owed for it. */
  private async recordTerms(): Promise<void> {
    const changed = [...this.readers].filter(({ hasNewTerms }) => hasNewTerms);
    if (changed.length > 0) {
      await this.log.closeWriter();
      for (const reader of changed) reader.beginNewTerms();
      this.hasUnsavedTerms = true;
    }
    if (this.hasUnsavedTerms) this.hasUnsavedTerms = !(await unlessHeldOpen(this.saveLedger()));
  }

  private saveLedger(): Promise<void> {
    const { nextSequence, nextIndex } = this.log;
    return this.ledgerFile.save({
      ...this.counts,
      nextSequence,
      nextIndex: String(nextIndex),
      readers: this.readers.toSaved(),
    });
  }

  /** Undefined when no reader's filter needs them, or they cannot be read. */
  private async levelsIn(segment: Segment): Promise<Pick<BufferedRow, 'ordinal' | 'level'>[] | undefined> {
    const isFiltered = (reader: BufferReader): boolean =>
      (reader.lossLevel(segment) ?? Level.Verbose) < Level.Verbose;
    if (![...this.readers].some(isFiltered)) return undefined;
    const levels = [];
    try {
      for await (const { rows } of this.contents.forward(segment)) {
        for (const { ordinal, level } of rows) levels.push({ ordinal, level });
      }
      return levels;
    } catch {
      // An unreadable segment must still give up its space.
      return undefined;
    }
  }
}
