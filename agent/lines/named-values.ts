// Finds the value that follows a name in text, in the ways that programs print one. `secrets` and `field` share it.

export const REDACTED = '[redacted]';

/** A quotation mark, also as JSON inside JSON, nginx, .NET or HTML escapes it. */
export const QUOTE = String.raw`(?:\\{0,7}["']|\\x22|\\u0022|&quot;|&#3[49];)`;
/** Loggers for terminals colour a name and its sign. */
const COLOUR = String.raw`(?:\u001b\[[\d;]{0,16}m){0,3}`;

const SIGNS = [
  // `"a"=>"v"`, and PHP's `[a] => v`.
  String.raw`[ \t]{0,4}=>[ \t]{0,4}`,
  // `a = v` and `a=v`. A comparison such as `a == null` joins nothing.
  String.raw`[ \t]{1,64}=(?!=)[ \t]{0,32}`,
  String.raw`=(?!==?(?:[\s"']|null|nil|none|undefined))`,
  // `a: v`, but not the `a::b` of C++ and Rust.
  String.raw`[ \t]{0,64}:(?!:)[ \t]{0,32}`,
];

/** What joins a name to its value. */
export const SIGN = String.raw`(?:${QUOTE}\]?|\]|%5D)?${COLOUR}(?:${SIGNS.join('|')})${COLOUR}`;

/** What may stand before a quotation mark or a bracket: Python's `b'v'`, Rust's `Some("v")` and Go's `[]string{"v"}`. */
const TYPE = /[bu](?=["'])|(?:Some|Optional)(?=\()|\[\]\w{1,16}(?=\{)/y;
/** Node prints a string in backticks when it holds both other marks. */
const OPENING_QUOTE = new RegExp(`${QUOTE}|\``, 'y');
/** Python's `pprint` goes on with a long string on the next line. */
const NEXT_PIECE = /\r?\n {1,256}b?(?=['"])/y;
const ALREADY_HIDDEN = new RegExp(String.raw`${QUOTE}?\[redacted\]`, 'y');

export function lengthAt(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex - at : 0;
}

/** The length of a value in quotation marks or brackets, or zero. One that is never closed runs to the end. */
export function enclosedLength(text: string, start: number): number {
  const at = start + lengthAt(TYPE, text, start);
  const quoteLength = lengthAt(OPENING_QUOTE, text, at);
  if (quoteLength > 0) return lastPieceEnd(text, quotedEnd(text, at, quoteLength)) - start;
  const opensValue = text[at] === '{' || text[at] === '[' || (text[at] === '(' && at > start);
  return opensValue ? bracketedEnd(text, at) - start : 0;
}

function lastPieceEnd(text: string, firstEnd: number): number {
  let end = firstEnd;
  for (let gap; (gap = lengthAt(NEXT_PIECE, text, end));) end = quotedEnd(text, end + gap, 1);
  return end;
}

function quotedEnd(text: string, start: number, quoteLength: number): number {
  const quote = text.slice(start, start + quoteLength);
  // In JSON that is itself inside a string, a backslash is escaped as often as a quotation mark is.
  // nginx writes one as it does the mark, in four characters.
  const escape = quote === '\\x22' ? '\\x5C' : '\\'.repeat(quoteLength);
  for (let at = start + quoteLength; at < text.length; at++) {
    if (text.startsWith(escape + quote, at) || text.startsWith(escape + escape, at)) {
      at += 2 * quoteLength - 1;
    } else if (text.startsWith(quote, at)) {
      // SQL and connection strings escape a quotation mark by doubling it.
      if (quoteLength > 1 || text[at + 1] !== quote) return at + quoteLength;
      at++;
    }
  }
  return text.length;
}

function bracketedEnd(text: string, start: number): number {
  const opening = text[start]!;
  const closing = ')]}'['([{'.indexOf(opening)];
  for (let at = start, depth = 0; at < text.length; at++) {
    const quoteLength = lengthAt(OPENING_QUOTE, text, at);
    if (quoteLength > 0) at = quotedEnd(text, at, quoteLength) - 1;
    else if (text[at] === opening) depth++;
    else if (text[at] === closing && --depth === 0) return at + 1;
  }
  return text.length;
}

/**
 * Hides what follows each match of a name and its sign. `valueLength` gives zero for what is to stay. Since a hidden
 * value is not read again, the time is linear however long the values are.
 */
export function hideValues(
  text: string,
  nameAndSign: RegExp,
  valueLength: (text: string, at: number, match: RegExpExecArray) => number,
): string {
  let hidden = '';
  let copiedTo = 0;
  nameAndSign.lastIndex = 0;
  for (let match; (match = nameAndSign.exec(text));) {
    const at = nameAndSign.lastIndex;
    const length = lengthAt(ALREADY_HIDDEN, text, at) ? 0 : valueLength(text, at, match);
    if (length === 0) continue;
    hidden += text.slice(copiedTo, at) + REDACTED;
    copiedTo = nameAndSign.lastIndex = at + length;
  }
  return hidden + text.slice(copiedTo);
}
