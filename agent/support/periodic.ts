import { type Clock, slept } from './clock.js';
import { errorMessage } from './errors.js';
import type { Problems } from './problems.js';

export interface PeriodicOptions {
  clock: Clock;
  job(signal: AbortSignal): Promise<void> | void;
  onError(error: unknown): void;
  /** From 0 to 1. Loops that start together with different phases spread over the whole period. */
  phase?: number;
  /** Moves each period's run to a whole second, or to a whole five for a slow loop, so that such loops share one waking of the process. */
  onTheSecond?: boolean;
}

/** Waking with cold caches costs more than most chores do. */
export function nextWholeSecond(monotonicMs: number): number {
  return Math.ceil(monotonicMs / 1000) * 1000;
}

const SHARED_STEP_MS = 5000;

/** Adds timing to a run-once job. Runs never overlap, and a late one is not made up for. */
export class Periodic {
  private periodMs = 0;
  private dueMs = Infinity;
  private shortGapsLeft = 0;
  private isWorking = false;
  private wake = new AbortController();
  private readonly stopping = new AbortController();
  private readonly finished: Promise<void>;

  constructor(private readonly options: PeriodicOptions) {
    this.finished = this.loop();
  }

  /** Zero pauses the loop. */
  setPeriod(periodMs: number): void {
    if (periodMs === this.periodMs) return;
    this.periodMs = periodMs;
    // The phase is taken out of two gaps, so that none is longer than a period or shorter than half.
    this.shortGapsLeft = 2;
    this.schedule(this.options.clock.monotonicMs() + this.nextGapMs());
    this.wakeUp();
  }

  /** Brings the next run forward, if it is further away than this. */
  runWithin(delayMs: number): void {
    this.runBy(this.options.clock.monotonicMs() + delayMs);
  }

  /** The same, by the monotonic clock. */
  runBy(atMs: number): void {
    if (atMs >= this.dueMs) return;
    this.dueMs = atMs;
    this.wakeUp();
  }

  /** Aborts a run in progress and waits for it to end. */
  stop(): Promise<void> {
    this.stopping.abort();
    this.wakeUp();
    return this.finished;
  }

  /** Aborting is costly, and needless while the job runs: the loop looks at the time again afterwards. */
  private wakeUp(): void {
    if (!this.isWorking) this.wake.abort();
  }

  private schedule(dueMs: number): void {
    if (!this.options.onTheSecond) this.dueMs = dueMs;
    else if (this.periodMs < SHARED_STEP_MS) this.dueMs = nextWholeSecond(dueMs);
    else this.dueMs = Math.round(dueMs / SHARED_STEP_MS) * SHARED_STEP_MS;
  }

  private nextGapMs(): number {
    if (this.periodMs === 0) return Infinity;
    return this.shortGapsLeft-- > 0 ? this.periodMs * (1 - (this.options.phase ?? 0) / 2) : this.periodMs;
  }

  private async loop(): Promise<void> {
    const { clock } = this.options;
    const { signal } = this.stopping;
    while (!signal.aborted) {
      if (this.wake.signal.aborted) this.wake = new AbortController();
      const waited = await slept(clock, this.dueMs - clock.monotonicMs(), this.wake.signal);
      if (!waited || this.wake.signal.aborted) continue;
      const gapMs = this.nextGapMs();
      const nowMs = clock.monotonicMs();
      this.schedule(this.dueMs + gapMs > nowMs ? this.dueMs + gapMs : nowMs + gapMs);
      this.isWorking = true;
      try {
        await this.options.job(signal);
      } catch (error) {
        if (!signal.aborted) this.options.onError(error);
      }
      this.isWorking = false;
    }
  }
}

/** The timing of a loop that sends nothing, and so need not be spread over a fleet. */
export const LOCAL_CHORE = { onTheSecond: true };

/** A loop in which an unexpected error is a problem until the job next succeeds. */
export function agentLoop(
  { clock, problems }: { clock: Clock; problems: Problems },
  topic: string,
  job: (signal: AbortSignal) => Promise<void> | void,
  timing: Pick<PeriodicOptions, 'phase' | 'onTheSecond'> = {},
): Periodic {
  return new Periodic({
    clock,
    ...timing,
    job: async (signal) => {
      await job(signal);
      problems.clear(topic);
    },
    onError: (error) => problems.report(topic, `Something went wrong in ${topic}: ${errorMessage(error)}.`),
  });
}
