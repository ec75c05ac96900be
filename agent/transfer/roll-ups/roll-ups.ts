import type { BufferReader } from '../../buffer/buffer-reader.js';
import type { RecordBuffer } from '../../buffer/record-buffer.js';
import type { Storage } from '../../storage/storage.js';
import type { EntityWriter } from '../../storage/table-writer.js';
import type { EntityTransaction } from '../../storage/transaction-body.js';
import { backoffMs } from '../../support/backoff.js';
import { type Clock, slept } from '../../support/clock.js';
import { errorMessage, withFullStop } from '../../support/errors.js';
import type { FileSystem } from '../../support/file-system.js';
import type { Log } from '../../support/log.js';
import type { Part } from '../../support/part.js';
import { Periodic } from '../../support/periodic.js';
import type { Problems } from '../../support/problems.js';
import { StateFile } from '../../support/state-file.js';
import { identityPath } from '../../wad/identity.js';
import { metricsResourceId, type MetricsSettings } from '../../wad/metrics.js';
import { TICKS_PER_MINUTE, ticksFromMs } from '../../wad/ticks.js';
import { metricsTransactions, type PlacedWindow } from './metrics-rows.js';
import { isResourceShared } from './resource-claim.js';
import { type SavedTally, Tally, TALLY_VERSION } from './tally.js';
import type { SampleWindow } from './windows.js';

export interface RollUpParts {
  buffer: RecordBuffer;
  storage: Storage;
  writer: EntityWriter;
  files: FileSystem;
  statePath: string;
  clock: Clock;
  log: Log;
  problems: Problems;
  /** From 0 to 1. It spreads a fleet's writes over a few seconds. */
  phase: number;
}

const TOPIC = 'the roll-ups';
const MINUTE_MS = 60_000;
/** A sample is stamped before it is read and stored, so a window is left open a little past its end. */
const GRACE_MS = 2000;
const SPREAD_MS = 4000;
const ATTEMPTS_PER_TRANSACTION = 4;

/** Each minute, adds new samples to their windows, and writes the windows that have ended to the WADMetrics tables. */
export class RollUps {
  private readonly part: Part;
  private readonly timer: Periodic;
  private readonly file: StateFile<SavedTally>;
  private tally: Tally | undefined;
  private failures = 0;

  constructor(
    private readonly parts: RollUpParts,
    private readonly reader: BufferReader,
    /** May be replaced at any time. */
    public settings: MetricsSettings,
  ) {
    const { clock, problems, files, statePath } = parts;
    this.part = problems.part(TOPIC, 'Check the network and the disk, and restart the agent if it lasts.');
    this.file = new StateFile(files, statePath, TALLY_VERSION);
    this.timer = new Periodic({
      clock,
      job: (signal) => this.tick(signal),
      onError: (error) => {
        problems.report(TOPIC, `Roll-ups are waiting on disk: ${withFullStop(errorMessage(error))}`);
        this.timer.runWithin(backoffMs(++this.failures, 2000));
      },
    });
  }

  start(): void {
    this.timer.runWithin(0);
    this.reader.onPressure = () => {
      if (this.failures === 0) this.timer.runWithin(0);
      return this.failures === 0;
    };
  }

  /** With `isLast`, the windows that are still open are written too. They stay open, in case the agent returns. */
  async runOnce(signal: AbortSignal, isLast = false): Promise<void> {
    const { buffer, clock, storage } = this.parts;
    const tally = (this.tally ??= await Tally.load(buffer, this.file));
    const periods = this.settings.periodsSeconds.map((seconds) => seconds / 60);
    for (let isCaughtUp = false; !isCaughtUp;) {
      const nowMs = clock.nowMs();
      isCaughtUp = await tally.catchUp(this.reader, periods, signal);
      const openMinutes = isCaughtUp
        ? [nowMs - GRACE_MS, clock.nowMs()].map(minuteOf)
        : [tally.reachedMinute];
      // A window that lies ahead, because the clock has stepped back, is written now like one that has ended.
      const hasEnded = (window: SampleWindow): boolean =>
        !periods.includes(window.periodMinutes) || !openMinutes.some((minute) => window.covers(minute));
      const due = tally.windows.filter((window) => hasEnded(window) || (isLast && isCaughtUp));
      if (due.length === 0) continue;
      if (!storage.account)
        throw new Error('there is no storage account. Set AZURE_STORAGE_CONNECTION_STRING');
      await this.write(due, tally, signal);
      for (const window of due.filter(hasEnded)) tally.putAway(window);
      await tally.save();
    }
  }

  /** Until the deadline, writes all that there is. The rest stays on disk. */
  async stop(deadline: AbortSignal): Promise<void> {
    this.reader.onPressure = undefined;
    await this.timer.stop();
    if (!deadline.aborted) await this.runOnce(deadline, true).catch(() => undefined);
    this.parts.problems.removePart(TOPIC);
    this.parts.problems.withdraw(TOPIC);
  }

  private async tick(signal: AbortSignal): Promise<void> {
    const { clock, problems, phase } = this.parts;
    const sinceTurnMs = (clock.nowMs() - GRACE_MS - 100 - phase * SPREAD_MS) % MINUTE_MS;
    this.timer.runWithin(MINUTE_MS - sinceTurnMs);
    await this.part.during(this.runOnce(signal));
    this.failures = 0;
    problems.clear(TOPIC);
  }

  private async write(windows: readonly SampleWindow[], tally: Tally, signal: AbortSignal): Promise<void> {
    const { resourceId } = this.settings;
    const decided = { ...tally.isShared };
    const placed: PlacedWindow[] = [];
    for (const window of windows) {
      const isShared =
        resourceId !== undefined &&
        (decided[`${resourceId} ${identityPath(window.identity)}`] ??= await isResourceShared(
          this.parts.storage,
          resourceId,
          window.identity,
          signal,
        ));
      placed.push({ window, isShared, resourceId: metricsResourceId({ resourceId }, window.identity) });
    }
    for (const transaction of metricsTransactions(placed)) {
      await this.submit(transaction, signal);
      // Only now, because a claim that a wrong key made fail should be tried again.
      Object.assign(tally.isShared, decided);
    }
  }

  private async submit(transaction: EntityTransaction, signal: AbortSignal): Promise<void> {
    const { writer, clock, buffer, log } = this.parts;
    const { table, entities } = transaction;
    for (let failures = 0; entities.length > 0;) {
      const outcome = await writer.upsertEntities(transaction, signal);
      if (outcome.kind === 'delivered') {
        this.reader.noteSuccess(clock.nowMs());
        return this.part.moved();
      }
      if (outcome.kind === 'refused' && outcome.rowIndex !== undefined) {
        const [refused] = entities.splice(outcome.rowIndex, 1);
        buffer.countRejected('roll-up-refused-by-storage');
        log.warn(`${table} refused the row ${refused?.rowKey}: ${outcome.error.message}.`);
      } else if (
        ++failures === ATTEMPTS_PER_TRANSACTION ||
        !(await slept(clock, backoffMs(failures), signal))
      ) {
        throw outcome.error;
      }
    }
  }
}

function minuteOf(unixMs: number): number {
  return Number(ticksFromMs(unixMs) / TICKS_PER_MINUTE);
}
