import { Breather } from '../../support/breather.js';
import { MIB } from '../../support/bytes.js';
import { Serial } from '../../support/concurrency.js';

const FLOOD_PIECES = 32;
/** Of the records that all connections together have read, and that are not yet stored. */
const MAX_CHARACTERS_HELD = 4 * MIB;

/**
 * Runs the work of all connections a piece at a time, so that a flood on many of them leaves other senders both time
 * and memory.
 */
export class Turns {
  private readonly queue = new Serial();
  private readonly breather = new Breather();
  private waiting = 0;
  private heldCharacters = 0;
  private onRelease: (() => void) | undefined;

  take(work: () => void): Promise<void> {
    this.waiting++;
    return this.queue.run(async () => {
      while (this.heldCharacters > MAX_CHARACTERS_HELD)
        await new Promise<void>((wake) => (this.onRelease = wake));
      // Storing a record takes many turns of the event loop, so in a flood each turn is kept very short.
      if (this.waiting-- > FLOOD_PIECES || this.breather.isDue) await this.breather.take();
      work();
    });
  }

  /** While too much is held, no turn is given. So `storing` must not need one. */
  async hold(characters: number, storing: Promise<void>): Promise<void> {
    this.heldCharacters += characters;
    await storing.finally(() => {
      this.heldCharacters -= characters;
      this.onRelease?.();
    });
  }
}
