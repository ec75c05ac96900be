import { isUtf8 } from 'node:buffer';
import { InputError, quote } from '../support/errors.js';
import { decodeText, utf16Encoding } from '../support/text.js';

/** How bytes become text. */
export interface Encoding {
  /** The length of each is that of the encoding's unit. */
  lineFeed: Buffer;
  carriageReturn: Buffer;
  /** Undefined for bytes that show this to be the wrong encoding. */
  decode(bytes: Buffer): string | undefined;
}

const UTF_8: Encoding = {
  lineFeed: Buffer.of(10),
  carriageReturn: Buffer.of(13),
  decode: (bytes) => bytes.toString(),
};

const UTF_16: Record<'utf-16le' | 'utf-16be', Encoding> = {
  'utf-16le': {
    lineFeed: Buffer.of(10, 0),
    carriageReturn: Buffer.of(13, 0),
    decode: (bytes) => bytes.toString('utf16le'),
  },
  'utf-16be': {
    lineFeed: Buffer.of(0, 10),
    carriageReturn: Buffer.of(0, 13),
    decode: (bytes) => new TextDecoder('utf-16be').decode(bytes),
  },
};

const PROBABLY_UTF_8: Encoding = {
  ...UTF_8,
  decode(bytes) {
    const text = bytes.toString();
    // A line with sound characters beyond ASCII is UTF-8 that has been cut or damaged.
    return !text.includes('\ufffd') || /[^\0-\x7f\ufffd]/.test(text) || isUtf8(bytes) ? text : undefined;
  },
};

/** Throws InputError. */
export async function loadEncoding(name: string): Promise<Encoding> {
  if (/^utf-?8$/i.test(name)) return UTF_8;
  if (/^(utf-?16(le)?|ucs-?2|unicode)$/i.test(name)) return UTF_16['utf-16le'];
  if (/^utf-?16be$/i.test(name)) return UTF_16['utf-16be'];
  const { default: iconv } = await import('iconv-lite');
  const isKnown: boolean = iconv.encodingExists(name);
  if (!isKnown)
    throw new InputError(`${quote(name)} is not an encoding such as utf-8, utf-16, windows-1252 or cp850`);
  return {
    lineFeed: iconv.encode('\n', name, { addBOM: false }),
    carriageReturn: iconv.encode('\r', name, { addBOM: false }),
    decode: (bytes) => iconv.decode(bytes, name),
  };
}

/** What the first four bytes say counts for more than what was named, except that UTF-32's mark begins as UTF-16's. */
export function encodingOf(head: Buffer, named: Encoding | undefined): Encoding {
  const order = named?.lineFeed.length === 4 ? undefined : utf16Encoding(head);
  if (order) return UTF_16[order];
  return head.toString('hex', 0, 3) === 'efbbbf' ? UTF_8 : (named ?? PROBABLY_UTF_8);
}

/** A line that cannot be UTF-8 is read as Windows-1252, unless an encoding is known. */
export function decodeLine(bytes: Buffer, encoding = PROBABLY_UTF_8): { text: string; isGuessed: boolean } {
  const text = encoding.decode(bytes);
  return { text: text ?? decodeText(bytes).text, isGuessed: text === undefined };
}
