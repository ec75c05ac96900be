import { KIB } from '../support/bytes.js';
import { CUT_MARK } from '../support/cut.js';

/** The longest line, by any route. It is measured in UTF-8, so that it is the same line in every encoding. */
export const MAX_LINE_BYTES = 256 * KIB;

export function fitsInLine(text: string): boolean {
  return text.length * 3 <= MAX_LINE_BYTES || Buffer.byteLength(text) <= MAX_LINE_BYTES;
}

/** Of a longer line, as many whole characters as fit, and then the mark. */
export function withinLimit(text: string): string {
  if (fitsInLine(text)) return text;
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(MAX_LINE_BYTES));
  return text.slice(0, read) + CUT_MARK;
}
