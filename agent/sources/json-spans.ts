// Finds where JSON values start and end without parsing them, so that a large body can be parsed a piece at a time.
import { isBlank } from './body-lines.js';

export const OPEN_ARRAY = 0x5b;
export const OPEN_OBJECT = 0x7b;
export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const BACKSLASH = 0x5c;
const COLON = 0x3a;
const CLOSE_ARRAY = 0x5d;
const CLOSE_OBJECT = 0x7d;

/** The ends of arrays and objects are noted from this size, and to this depth. That bounds the notes of a body. */
const NOTED = { bytes: 4096, depth: 8 };

export interface Span {
  start: number;
  end: number;
  /** Where the key starts, in an object. In an array it is `start`. */
  keyStart: number;
}

/** The values of one body. */
export class JsonSpans {
  /** Where the large values end, by where they start, so that the body is scanned once and not once a level. */
  private readonly largeEnds = new Map<number, number>();

  constructor(readonly bytes: Buffer) {}

  skipBlanks(at: number): number {
    while (isBlank(this.bytes[at])) at++;
    return at;
  }

  /** Just past the value that starts here, or -1 when there is none or it never ends. */
  valueEnd(start: number): number {
    const first = this.bytes[start];
    if (first === QUOTE) return stringEnd(this.bytes, start);
    if (first === OPEN_ARRAY || first === OPEN_OBJECT)
      return this.largeEnds.get(start) ?? this.containerEnd(start);
    let at = start;
    while (!endsBareValue(this.bytes[at])) at++;
    return at > start ? at : -1;
  }

  /** The values directly inside the array or object between these places. Throws SyntaxError. */
  *inside(open: number, end: number): Generator<Span> {
    const { bytes } = this;
    const isObject = bytes[open] === OPEN_OBJECT;
    const expect = (isRight: boolean, at: number): void => {
      if (!isRight) throw new SyntaxError(`the JSON is malformed near byte ${at}`);
    };
    expect(bytes[end - 1] === (isObject ? CLOSE_OBJECT : CLOSE_ARRAY), end);
    for (let at = this.skipBlanks(open + 1); at < end - 1;) {
      const keyStart = at;
      if (isObject) {
        expect(bytes[at] === QUOTE, at);
        at = this.skipBlanks(this.valueEnd(at));
        expect(bytes[at] === COLON, keyStart);
        at = this.skipBlanks(at + 1);
      }
      const span = { start: at, end: this.valueEnd(at), keyStart };
      expect(span.end > 0 && span.end < end, at);
      yield span;
      at = this.skipBlanks(span.end);
      if (at === end - 1) return;
      expect(bytes[at] === COMMA, at);
      at = this.skipBlanks(at + 1);
    }
  }

  private containerEnd(start: number): number {
    const { bytes } = this;
    const starts: number[] = [];
    for (let at = start, depth = 0; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) {
        at = stringEnd(bytes, at) - 1;
        if (at < 0) return -1;
      } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
        if (depth < NOTED.depth) starts[depth] = at;
        depth++;
      } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
        depth--;
        if (depth < NOTED.depth && at - starts[depth]! >= NOTED.bytes)
          this.largeEnds.set(starts[depth]!, at + 1);
        if (depth === 0) return at + 1;
      }
    }
    return -1;
  }
}

function stringEnd(bytes: Buffer, start: number): number {
  let at = start + 1;
  while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
  return at < bytes.length ? at + 1 : -1;
}

function endsBareValue(byte: number | undefined): boolean {
  return (
    byte === undefined || byte <= 0x20 || byte === COMMA || byte === CLOSE_ARRAY || byte === CLOSE_OBJECT
  );
}
