import { KIB, MIB } from '../support/bytes.js';
import type { Clock } from '../support/clock.js';
import { Serial } from '../support/concurrency.js';
import { errorCode, errorMessage, whyUnwritable } from '../support/errors.js';
import type { FileSystem } from '../support/file-system.js';
import type { Part } from '../support/part.js';
import type { Problems } from '../support/problems.js';
import { type BufferName, mapBuffers } from '../wad/buffers.js';
import { dataPaths } from '../wad/data-paths.js';
import { DropWatch } from './drop-watch.js';
import { Cost, type Victim, victimAmong, victimIn } from './eviction.js';
import { BufferUnavailableError } from './group-commit.js';
import { type BufferSettings, RecordBuffer, type SharedDisk } from './record-buffer.js';
import type { Segment } from './segment.js';

export interface BufferSetSettings {
  overallQuotaBytes: number;
  buffers: Record<BufferName, BufferSettings>;
}

export interface BufferSetOptions {
  files: FileSystem;
  clock: Clock;
  problems: Problems;
  dataDir: string;
}

const LARGEST_SEGMENT = 4 * MIB;
const SEGMENTS_PER_QUOTA = 8;
// Headers and a commit frame, and the ledger beside the segments.
const WRITE_OVERHEAD = 4 * KIB;
const PAUSE_AFTER_FAILURE_MS = 1000;
const FAILURE_REPORTED_FOR_MS = 10_000;
/** How long a write waits for an early transfer, before it evicts records that are due. */
const RELIEF = { looks: 150, everyMs: 20 };

/** The buffers of a data directory, and the quotas that they live under. */
export class BufferSet implements SharedDisk {
  readonly files: FileSystem;
  readonly clock: Clock;
  readonly byName: Record<BufferName, RecordBuffer>;
  /** Files in the data directory. They count toward the overall quota, but never take more than half of it. */
  otherBytes = 0;
  private readonly all: RecordBuffer[];
  // One queue for all of them, so that a write can evict from any of them.
  private readonly writes = new Serial();
  private overallQuotaBytes: number;
  private readonly failures = new Map<RecordBuffer, { error: BufferUnavailableError; atMs: number }>();
  private readonly drops: DropWatch;
  private readonly part: Part;
  /** The segment during which each buffer last hurried the readers. */
  private readonly hurriedIn = new Map<RecordBuffer, Segment | undefined>();
  /** Waiting for its transfer did not help, so its writes wait no more until the pressure is off. */
  private readonly behind = new Set<RecordBuffer>();

  private constructor(
    private readonly options: BufferSetOptions,
    settings: BufferSetSettings,
  ) {
    ({ files: this.files, clock: this.clock } = options);
    this.overallQuotaBytes = settings.overallQuotaBytes;
    this.byName = mapBuffers(
      (name) => new RecordBuffer(name, dataPaths.buffer(options.dataDir, name), settings.buffers[name], this),
    );
    this.all = Object.values(this.byName);
    this.drops = new DropWatch(options.problems);
    this.part = options.problems.part('the disk', `Check the disk that holds ${options.dataDir}.`);
  }

  /** The caller must hold the data directory's lock. */
  static async open(options: BufferSetOptions, settings: BufferSetSettings): Promise<BufferSet> {
    const set = new BufferSet(options, settings);
    for (const buffer of set.all) await buffer.open();
    return set;
  }

  get bytes(): number {
    return this.all.reduce((sum, buffer) => sum + buffer.bytes, 0);
  }

  configure(settings: BufferSetSettings): void {
    this.overallQuotaBytes = settings.overallQuotaBytes;
    for (const buffer of this.all) buffer.configure(settings.buffers[buffer.name]);
  }

  segmentBytes(buffer: RecordBuffer): number {
    return Math.min(
      LARGEST_SEGMENT,
      Math.min(buffer.settings.quotaBytes, this.budgetBytes()) / SEGMENTS_PER_QUOTA,
    );
  }

  wouldDrop(buffer: RecordBuffer, bytes: number): boolean {
    const needed = bytes + WRITE_OVERHEAD;
    // Eviction takes neither the segment being written nor another buffer's fair share before what is due.
    const kept = ({ readers: { pacesetter }, liveSegment: live }: RecordBuffer): number =>
      pacesetter.owedBytes + (live && pacesetter.lossLevel(live) === undefined ? live.bytes : 0);
    if (kept(buffer) + needed > buffer.settings.quotaBytes && buffer.readers.pacesetter.owedBytes > 0)
      return true;
    if (
      this.bytes + needed <= this.budgetBytes() ||
      this.all.every(({ readers }) => readers.pacesetter.owedBytes === 0)
    )
      return false;
    const share = this.budgetBytes() / this.all.length;
    const allKept = this.all.reduce(
      (sum, each) => sum + Math.max(kept(each), Math.min(each.bytes, share)),
      0,
    );
    return allKept + needed > this.budgetBytes();
  }

  async write(buffer: RecordBuffer, bytes: number, write: () => Promise<void>): Promise<void> {
    const failure = this.failures.get(buffer);
    if (failure && this.clock.monotonicMs() - failure.atMs < PAUSE_AFTER_FAILURE_MS) throw failure.error;
    await this.relievePressure(buffer, bytes);
    return this.alone(async () => {
      try {
        await this.makeRoom(buffer, bytes + WRITE_OVERHEAD);
        await this.freeingSpace(write);
        this.failures.delete(buffer);
      } catch (cause) {
        const error = this.explain(cause);
        this.failures.set(buffer, { error, atMs: this.clock.monotonicMs() });
        this.options.problems.report('the disk', `New records are refused: ${error.message}.`);
        throw error;
      }
    });
  }

  /** Applies lowered quotas and saves the ledgers. Run it every few seconds. */
  maintain(): Promise<void> {
    const { problems } = this.options;

    return this.alone(async () => {
      try {
        for (const buffer of this.all) await this.makeRoom(buffer, 0);
        for (const buffer of this.all) await this.freeingSpace(() => buffer.maintain());
        const quietSinceMs = this.clock.monotonicMs() - FAILURE_REPORTED_FOR_MS;
        if ([...this.failures.values()].every(({ atMs }) => atMs < quietSinceMs)) problems.clear('the disk');
      } catch (error) {
        problems.report('the disk', `New records are refused: ${this.explain(error).message}.`);
      }
      for (const buffer of this.all) this.drops.check(buffer, this.clock.monotonicMs());
    });
  }

  /** For when the data directory was emptied. */
  writeOffMissing(): Promise<void> {
    return this.alone(async () => {
      for (const buffer of this.all) await buffer.writeOffMissing();
    });
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map((buffer) => buffer.stopIntake()));
    // What cannot be saved now is recovered at the next start, as after a crash.
    await this.writes.run(() => Promise.allSettled(this.all.map((buffer) => buffer.close())));
  }

  private alone(work: () => Promise<void>): Promise<void> {
    return this.writes.run(() => this.part.during(work()));
  }

  /** Starts transfers early when half of a quota is due, and gives them a moment before anything due is evicted. */
  private async relievePressure(buffer: RecordBuffer, bytes: number): Promise<void> {
    const owed = ({ readers }: RecordBuffer): number =>
      Math.max(...[...readers].map(({ owedBytes }) => owedBytes));
    const isOverall = this.all.reduce((sum, each) => sum + owed(each), bytes) > this.budgetBytes() / 2;
    const isOwn = owed(buffer) + bytes > buffer.settings.quotaBytes / 2;
    const isDropping = this.wouldDrop(buffer, bytes);
    if (!isOverall && !isOwn && !isDropping) return void this.behind.delete(buffer);

    const pressed = isOwn && !isOverall ? [buffer] : this.all;
    if (this.hurriedIn.get(buffer) !== buffer.liveSegment) {
      this.hurriedIn.set(buffer, buffer.liveSegment);
      for (const { readers } of pressed) for (const reader of readers) reader.onPressure?.();
    }
    const never = new AbortController().signal;
    for (let looks = 0; !this.behind.has(buffer) && this.wouldDrop(buffer, bytes); looks++) {
      const hopeful = pressed.filter(
        ({ readers: { pacesetter } }) => pacesetter.owedBytes > 0 && pacesetter.onPressure?.(),
      );
      if (hopeful.length === 0) return;
      if (looks === RELIEF.looks) this.behind.add(buffer);
      await this.clock.sleep(RELIEF.everyMs, never);
    }
  }

  private budgetBytes(): number {
    return Math.max(this.overallQuotaBytes / 2, this.overallQuotaBytes - this.otherBytes);
  }

  private async makeRoom(buffer: RecordBuffer, bytes: number): Promise<void> {
    while (buffer.bytes + bytes > buffer.settings.quotaBytes && (await this.evict(victimIn(buffer))));
    const share = this.budgetBytes() / this.all.length;
    while (this.bytes + bytes > this.budgetBytes() && (await this.evict(victimAmong(this.all, share))));
  }

  /** On a full disk, gives up records that the table does not need, for as long as there are any. */
  private async freeingSpace(write: () => Promise<void>): Promise<void> {
    for (;;) {
      try {
        return await write();
      } catch (error) {
        const victim = isDiskFull(error) ? victimAmong(this.all, 0) : undefined;
        if (!victim || victim.cost === Cost.table) throw error;
        await this.evict(victim);
      }
    }
  }

  private async evict(victim: Victim | undefined): Promise<boolean> {
    if (!victim) return false;
    await victim.buffer.evict(victim.segment);
    this.drops.check(victim.buffer, this.clock.monotonicMs());
    return true;
  }

  private explain(error: unknown): BufferUnavailableError {
    const { dataDir } = this.options;
    return isDiskFull(error)
      ? new BufferUnavailableError(
          'disk-full',
          `the disk that holds ${dataDir} is full. Free some space or lower overallQuotaInMB`,
        )
      : new BufferUnavailableError(
          'disk-error',
          `${dataDir} cannot be written (${errorCode(error) ?? errorMessage(error)}). ${whyUnwritable(error) ?? 'Check the disk and its permissions'}`,
        );
  }
}

function isDiskFull(error: unknown): boolean {
  return errorCode(error) === 'ENOSPC' || errorCode(error) === 'EDQUOT';
}
