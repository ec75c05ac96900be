import { MAX_LINE_BYTES } from '../lines/line-limit.js';
import { utf16Encoding } from '../support/text.js';

export interface BodyLine {
  number: number;
  /** Undefined when the line is too long. Invalid UTF-8 is replaced by U+FFFD. */
  text: string | undefined;
}

export function isBlank(byte: number | undefined): boolean {
  return byte === 0x20 || (byte !== undefined && byte >= 0x09 && byte <= 0x0d);
}

/** With no byte-order mark. */
export function asUtf8(sent: Buffer): Buffer {
  const utf16 = utf16Encoding(sent);
  if (utf16) return Buffer.from(new TextDecoder(utf16).decode(sent));
  return sent.toString('hex', 0, 3) === 'efbbbf' ? sent.subarray(3) : sent;
}

/** The lines of a request that are not blank, whatever their endings, from UTF-8 or PowerShell's UTF-16. */
export function* bodyLines(sent: Buffer): Generator<BodyLine> {
  const body = asUtf8(sent);
  const ending = body.includes(0x0a) ? 0x0a : 0x0d;
  for (let [start, number] = [0, 1]; ; number++) {
    // A body may be millions of blank lines, so they are passed over without making a string of each.
    let at = start;
    for (; isBlank(body[at]); at++) {
      if (body[at] !== ending) continue;
      start = at + 1;
      number++;
    }
    if (at >= body.length) return;
    let next = body.indexOf(ending, start);
    if (next < 0) next = body.length;
    let end = next;
    while (end > start && body[end - 1] === 0x0d) end--;
    const text = end - start > MAX_LINE_BYTES ? undefined : body.toString('utf8', start, end);
    yield { number, text };
    start = next + 1;
  }
}
