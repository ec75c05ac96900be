import { isUtf8 } from 'node:buffer';
import { InputError } from './errors.js';

export const MAX_DOCUMENT_BYTES = 1024 * 1024;

export interface DecodedText {
  text: string;
  /** The code page assumed, when the bytes were not Unicode and did not say. */
  guessedEncoding?: string;
}

/** The byte order of UTF-16 text, known by its mark or by the zero halves of its first characters. */
export function utf16Encoding(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  const [a, b, c, d] = bytes;
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return 'utf-16be';
  return undefined;
}

/** Trusts the bytes over an XML declaration, which editors leave behind when they save in another encoding. */
export function decodeText(bytes: Buffer): DecodedText {
  const unicode = utf16Encoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined);
  if (unicode) return { text: new TextDecoder(unicode).decode(bytes) };
  const body = bytes.toString('hex', 0, 3) === 'efbbbf' ? bytes.subarray(3) : bytes;
  const declared = /<\?xml[^>]*encoding\s*=\s*["']([\w-]+)/i.exec(body.toString('latin1', 0, 1024))?.[1];
  const text = declared && !/utf|ascii|unicode/i.test(declared) ? decodeAs(declared, body) : undefined;
  return text === undefined
    ? { text: decodeAs('cp1252', body) ?? '', guessedEncoding: 'Windows-1252' }
    : { text };
}

function decodeAs(encoding: string, bytes: Buffer): string | undefined {
  try {
    // Without `stream`, some Node releases read Windows-1252 as Latin-1.
    return new TextDecoder(encoding).decode(bytes, { stream: true });
  } catch {
    return undefined;
  }
}

export function checkDocumentSize(bytes: number): void {
  if (bytes > MAX_DOCUMENT_BYTES)
    throw new InputError('it is larger than 1 MiB, the limit for configuration');
}

/** Returns a function from an offset in the text to its line number. */
export function lineFinder(text: string): (offset: number) => number {
  const starts = [0, ...Array.from(text.matchAll(/\n/g), (match) => match.index + 1)];
  return (offset) => {
    let [low, high] = [0, starts.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle;
    }
    return low + 1;
  };
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function equalsIgnoringCase(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

/** Shows control and text-direction characters as escapes, so that they cannot drive a terminal. */
export function printable(text: string): string {
  return text.replace(/(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    if (character === '\n') return '\\n';
    if (character === '\r') return '\\r';
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}
