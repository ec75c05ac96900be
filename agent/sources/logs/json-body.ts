import { MAX_LINE_BYTES } from '../../lines/line-limit.js';
import { Breather } from '../../support/breather.js';
import type { BodyLine } from '../body-lines.js';
import { JsonSpans, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from '../json-spans.js';

/**
 * The records of a body in UTF-8 that is a JSON array, or objects that are indented, numbered from 1.
 * Undefined for any other, which is then read a line at a time.
 */
export async function jsonBodyValues(body: Buffer): Promise<Iterable<BodyLine> | undefined> {
  const json = new JsonSpans(body);
  const start = json.skipBlanks(0);
  const end = body[start] === OPEN_ARRAY || body[start] === OPEN_OBJECT ? json.valueEnd(start) : -1;
  if (end < 0) return undefined;
  const isArray = body[start] === OPEN_ARRAY;
  if (isArray ? json.skipBlanks(end) < body.length : !body.subarray(start, end).includes(0x0a))
    return undefined;
  const spans = (): Iterable<{ start: number; end: number }> =>
    isArray ? json.inside(start, end) : objectsIn(json);

  // Nothing is stored until it is known which way the whole body reads.
  const breather = new Breather();
  try {
    let seen = 0;
    for (const span of spans()) {
      if (body[span.start] !== OPEN_OBJECT && body[span.start] !== QUOTE && seen === 0) return undefined;
      seen++;
      if (breather.isDue) await breather.take();
    }
  } catch {
    return undefined;
  }
  return texts(body, spans());
}

function* objectsIn(json: JsonSpans): Generator<{ start: number; end: number }> {
  const body = json.bytes;
  for (let start = json.skipBlanks(0); start < body.length;) {
    const end = body[start] === OPEN_OBJECT ? json.valueEnd(start) : -1;
    if (end < 0) throw new SyntaxError('not a run of objects');
    yield { start, end };
    start = json.skipBlanks(end);
  }
}

function* texts(body: Buffer, spans: Iterable<{ start: number; end: number }>): Generator<BodyLine> {
  let number = 0;
  for (const { start, end } of spans) {
    const text = end - start > MAX_LINE_BYTES ? undefined : body.toString('utf8', start, end);
    yield { number: ++number, text: text && body[start] === QUOTE ? unquoted(text) : text };
  }
}

function unquoted(json: string): string {
  try {
    return JSON.parse(json) as string;
  } catch {
    return json;
  }
}
