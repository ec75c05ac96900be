import { REDACTED } from './named-values.js';

const MARKERS = /-----(BEGIN|END) [A-Z ]{0,32}PRIVATE KEY/g;
/** A full line of a key, with or without a logger's header before it, or the shorter line that ends one. */
const KEY_LINE =
  /(?<![\w+/])[A-Za-z\d+/]{40,76}={0,2}$|(?<=^[ \t]{0,64})[A-Za-z\d+/]{1,76}={0,2}$|(?<![\w+/])[A-Za-z\d+/]{2,76}==?$/gm;
/** A key that is never ended, because its sender died or cut it short, is waited for this long. */
const LONGEST_WAIT_MS = 60_000;

/**
 * Hides a PEM private key that arrives as a record for each line. Those lines have no shape of their own, so they are
 * known by coming after a key's first line. Other senders' records may come between them, and one of those is hidden too
 * if it looks the same.
 */
export class SplitKeys {
  private unended = 0;
  private beganAtMs = -Infinity;

  /** Give it every message, in the order in which they came. */
  hide(message: string): string {
    if (this.unended > 0 && performance.now() - this.beganAtMs > LONGEST_WAIT_MS) this.unended = 0;
    const hidden = this.unended > 0 ? message.replace(KEY_LINE, REDACTED) : message;
    if (!message.includes('PRIVATE KEY')) return hidden;
    for (const [, marker] of message.matchAll(MARKERS)) {
      this.unended = Math.max(0, this.unended + (marker === 'BEGIN' ? 1 : -1));
      if (marker === 'BEGIN') this.beganAtMs = performance.now();
    }
    return hidden;
  }
}
