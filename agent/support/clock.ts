export interface Clock {
  /** Wall time, which may step either way. Use it for stamps only. */
  nowMs(): number;
  /** Never steps. Use it for every interval. */
  monotonicMs(): number;
  /** Rejects when the signal aborts. */
  sleep(ms: number, signal: AbortSignal): Promise<void>;
}

// Node fires a longer timer at once.
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const timerMs = (ms: number): number => Math.min(ms, LONGEST_TIMER_MS);

export const systemClock = realClock({ unref: false });

/** With `unref`, its waits do not keep the process alive. */
export function realClock({ unref }: { unref: boolean }): Clock {
  return {
    nowMs: () => Date.now(),
    monotonicMs: () => performance.now(),
    // Node's own timers/promises costs several times as much, which shows in an agent that mostly sleeps.
    sleep: (ms, signal) =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted();
        let timer: NodeJS.Timeout;
        const abort = (): void => {
          clearTimeout(timer);
          reject(signal.reason as Error);
        };
        const end = (): void => {
          signal.removeEventListener('abort', abort);
          resolve();
        };
        const wait = (leftMs: number): void => {
          timer =
            leftMs > LONGEST_TIMER_MS
              ? setTimeout(wait, LONGEST_TIMER_MS, leftMs - LONGEST_TIMER_MS)
              : setTimeout(end, Math.max(0, leftMs));
          if (unref) timer.unref();
        };
        signal.addEventListener('abort', abort, { once: true });
        wait(ms);
      }),
  };
}

/** Sleeps, and tells whether the whole time passed without the signal aborting. */
export function slept(clock: Clock, ms: number, signal: AbortSignal): Promise<boolean> {
  return clock.sleep(ms, signal).then(
    () => true,
    () => false,
  );
}
