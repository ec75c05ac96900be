import { Serial } from './concurrency.js';

const LONGEST_TURN_MS = 10;

/** The process has one event loop, so all long work waits in one line for it. */
const line = new Serial();

/**
 * Resolves in a later turn of the event loop. Only one caller goes on in each turn, so a turn stays short however
 * much long work there is, and a small request never waits for all of it.
 */
export function nextTurn(): Promise<void> {
  return line.run(() => new Promise((resolve) => setImmediate(resolve)));
}

/** Lets a long loop share the event loop: `if (breather.isDue) await breather.take()`. */
export class Breather {
  private turnBeganMs = performance.now();

  get isDue(): boolean {
    return performance.now() - this.turnBeganMs > LONGEST_TURN_MS;
  }

  async take(): Promise<void> {
    await nextTurn();
    this.turnBeganMs = performance.now();
  }
}
