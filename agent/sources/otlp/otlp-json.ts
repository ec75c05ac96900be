// A body is never parsed whole, which would hold up every other sender and could take twenty times its size in memory.
// It is opened a level at a time, and only a record, a resource or a scope is parsed.
import { CUT_MARK } from '../../support/cut.js';
import { MAX_ROW_TEXT } from '../../wad/rows.js';
import { asUtf8 } from '../body-lines.js';
import { BACKSLASH, COMMA, JsonSpans, OPEN_ARRAY, OPEN_OBJECT, QUOTE, type Span } from '../json-spans.js';
import { type Encoding, MOST_VALUES, type Part, tooIntricate } from './otlp-encoding.js';

/** A value of the body that has not been parsed. */
interface Message {
  json: JsonSpans;
  start: number;
  end: number;
}

const LETTER_U = 0x75;

export const jsonEncoding: Encoding = {
  contentType: 'application/json',
  request(sent, part) {
    const json = new JsonSpans(asUtf8(sent));
    const start = json.skipBlanks(0);
    const end = json.valueEnd(start);
    if (end < 0 || json.skipBlanks(end) < json.bytes.length)
      throw new SyntaxError('the JSON is not one whole value');
    // Unknown fields are ignored. A body that has no other would be acknowledged, and all of it lost.
    const isEmpty = json.skipBlanks(start + 1) === end - 1;
    if (!isEmpty && !json.bytes.includes(`"${part.name}"`)) throw new SyntaxError(`it has no ${part.name}`);
    return { json, start, end } satisfies Message;
  },
  *parts(message, { name }: Part, isList) {
    const { json, start, end } = message as Message;
    const { bytes } = json;
    if (isNull(bytes, start, end)) return;
    if (bytes[start] !== OPEN_OBJECT) throw new SyntaxError(`what holds ${name} is not an object`);
    for (const member of json.inside(start, end)) {
      if (!hasKey(bytes, member, name) || isNull(bytes, member.start, member.end)) yield undefined;
      else if (!isList) yield { json, start: member.start, end: member.end };
      else if (bytes[member.start] !== OPEN_ARRAY) throw new SyntaxError(`${name} is not a list`);
      else
        for (const item of json.inside(member.start, member.end))
          yield { json, start: item.start, end: item.end };
    }
  },
  text(field) {
    const message = field as Message | undefined;
    return message?.json.bytes[message.start] === QUOTE ? (parse(message) as string) : '';
  },
  decode: (_type, message) => parse(message as Message),
  write: (_type, value) => JSON.stringify(value),
};

function isNull(bytes: Buffer, start: number, end: number): boolean {
  return end - start === 'null'.length && bytes.toString('latin1', start, end) === 'null';
}

function hasKey(bytes: Buffer, { keyStart }: Span, name: string): boolean {
  const keyEnd = keyStart + 1 + name.length;
  return bytes[keyEnd] === QUOTE && bytes.toString('latin1', keyStart + 1, keyEnd) === name;
}

function parse(message: Message): unknown {
  const { json, start, end } = message;
  return JSON.parse(
    end - start <= MOST_VALUES ? json.bytes.toString('utf8', start, end) : shortened(message),
  );
}

/** The text of a large value, with each string cut to what a row can hold. Throws if it has too many values. */
function shortened({ json, start, end }: Message): string {
  const { bytes } = json;
  let text = '';
  let copiedTo = start;
  for (let at = start, values = 0; at < end; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      const closingQuote = json.valueEnd(at) - 1;
      const cutAt =
        closingQuote - at > MAX_ROW_TEXT ? afterCharacters(bytes, at + 1, closingQuote) : closingQuote;
      if (cutAt < closingQuote) {
        text += bytes.toString('utf8', copiedTo, cutAt) + CUT_MARK;
        copiedTo = closingQuote;
      }
      at = Math.max(at, closingQuote);
    } else if ((byte === COMMA || byte === OPEN_ARRAY || byte === OPEN_OBJECT) && ++values > MOST_VALUES) {
      throw tooIntricate();
    }
  }
  return text + bytes.toString('utf8', copiedTo, end);
}

/** Where a row's worth of a string ends, if that is before `end`. It is never inside an escape or a character. */
function afterCharacters(bytes: Buffer, start: number, end: number): number {
  let at = start;
  for (let characters = 0; characters < MAX_ROW_TEXT && at < end; characters++) {
    const byte = bytes[at]!;
    if (byte === BACKSLASH) at += bytes[at + 1] === LETTER_U ? 6 : 2;
    // The first byte of a character in UTF-8 has as many leading ones as the character has bytes.
    else at += Math.max(1, Math.clz32(~(byte << 24)));
  }
  return at;
}
