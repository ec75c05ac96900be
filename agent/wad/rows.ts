// A record is turned into its table's columns once, at intake, as the JSON that goes on the wire.
import { CUT_MARK } from '../support/cut.js';
import { Level } from './levels.js';
import type { CounterSample, EventRecord, FileUpload, InfrastructureRecord, LogRecord } from './records.js';
import { formatTicks, type Ticks } from './ticks.js';

export interface Row {
  time: Ticks;
  level: Level;
  /** The members of a JSON object, without its braces. The columns that all tables share are added at transfer. */
  columns: string;
}

const LONGEST_STRING = 32_768;
// Sixteen full strings are an entity's whole 1 MiB.
const STRINGS_PER_ENTITY = 15;
/** No row holds more characters than this, so a source need not read further into any one text. */
export const MAX_ROW_TEXT = STRINGS_PER_ENTITY * LONGEST_STRING;
/** UTF-8 takes up to three bytes for each of those characters. */
export const MAX_ROW_TEXT_BYTES = 3 * MAX_ROW_TEXT;
const LONGEST_NAME = 1024;
const ZERO_GUID = '{00000000-0000-0000-0000-000000000000}';
const NEEDS_ESCAPING = /[^ !#-[\]-\u2027\u202a-\ud7ff\ue000-\uffff]/;

const RARE_TROUBLE = /[\u2028\u2029\ud800-\udfff]/;

// A sender's records mostly have the same properties.
let lastEscaped = { text: '', json: '""' };

export function logRow(record: LogRecord): Row {
  const { time, level, source, properties } = record;
  const message = source ? `${record.message}; TraceSource '${source}' event` : record.message;
  const columns =
    `"Level":${level},"EventId":${int32(record.eventId)},"Pid":${int32(record.pid)},"Tid":${int32(record.tid)},` +
    (properties === undefined
      ? longText('Message', message)
      : twoLongTexts('Message', message, 'Properties', properties));
  return { time, level, columns };
}

export function infrastructureRow({ time, level, pid, component, message }: InfrastructureRecord): Row {
  const columns =
    `"Level":${level},"Pid":${int32(pid)},"Tid":0,"Function":${name(component)},` +
    `"Line":0,"MDRESULT":0,"ErrorCode":0,"ErrorCodeMsg":"",${longText('Message', message)}`;
  return { time, level, columns };
}

export function counterRow(sample: CounterSample): Row {
  const { value } = sample;
  // The ".0" keeps a whole number a Double for readers that go by its look.
  const number = Number.isFinite(value) ? String(value).replace(/^-?\d+$/, '$&.0') : `"${value}"`;
  const columns = `"CounterName":${name(sample.name)},"CounterValue@odata.type":"Edm.Double","CounterValue":${number}`;
  return { time: sample.time, level: Level.Undefined, columns };
}

export function eventRow(event: EventRecord): Row {
  const columns =
    `"ProviderGuid":${name(event.providerGuid ?? ZERO_GUID)},"ProviderName":${name(event.providerName)},` +
    `"EventId":${int32(event.eventId)},"Level":${event.level},"Pid":${int32(event.pid)},"Tid":${int32(event.tid)},` +
    `"Channel":${name(event.channel)},${twoLongTexts('Description', event.description, 'RawXml', event.rawXml)}`;
  return { time: event.time, level: event.level, columns };
}

export function directoryRow(upload: FileUpload): Row {
  const columns =
    `"AbsolutePath":${jsonString(upload.absolutePath)},"RelativePath":${jsonString(upload.blobName)},` +
    `"Container":${jsonString(upload.container)},"RootDirectory":${jsonString(upload.rootDirectory)},` +
    `"FileTime@odata.type":"Edm.DateTime","FileTime":"${formatTicks(upload.fileTime)}",` +
    `"FileSize@odata.type":"Edm.Int64","FileSize":"${upload.fileSize}","Status":"SUCCEEDED"`;
  return { time: upload.time, level: Level.Undefined, columns };
}

/** Puts back together a column that continues in `<column>_2`, `<column>_3` and so on. */
export function joinLongText(entity: Record<string, unknown>, column: string): string {
  let text = '';
  for (let part = 1; ; part++) {
    const piece = entity[partName(column, part)];
    if (typeof piece !== 'string') return text;
    text += piece;
  }
}

/** JSON that every service accepts: half a surrogate pair is replaced, and U+2028 and U+2029 are escaped. */
export function jsonString(text: string): string {
  if (text === lastEscaped.text) return lastEscaped.json;
  if (!NEEDS_ESCAPING.test(text)) return `"${text}"`;
  const json = RARE_TROUBLE.test(text)
    ? JSON.stringify(text.replace(/\p{Cs}/gu, '\ufffd'))
        .replaceAll('\u2028', '\\u2028')
        .replaceAll('\u2029', '\\u2029')
    : JSON.stringify(text);
  lastEscaped = { text, json };
  return json;
}

export function isInt32(value: unknown): value is number {
  return typeof value === 'number' && (value | 0) === value;
}

function int32(value: number | undefined): number {
  return isInt32(value) ? value : 0;
}

function name(text: string): string {
  return jsonString(text.slice(0, LONGEST_NAME));
}

function partName(column: string, part: number): string {
  return part === 1 ? column : `${column}_${part}`;
}

function longText(column: string, text: string, mostParts = STRINGS_PER_ENTITY): string {
  if (text.length <= LONGEST_STRING) return `"${column}":${jsonString(text)}`;
  const parts: string[] = [];
  for (let start = 0; start < text.length && parts.length < mostParts;) {
    const isCut = parts.length === mostParts - 1 && text.length - start > LONGEST_STRING;
    let end = start + LONGEST_STRING - (isCut ? CUT_MARK.length : 0);
    if ((text.codePointAt(end - 1) ?? 0) > 0xffff) end--;
    parts.push(
      `"${partName(column, parts.length + 1)}":${jsonString(text.slice(start, end) + (isCut ? CUT_MARK : ''))}`,
    );
    start = end;
  }
  return parts.join(',');
}

/** How long a row's `Properties` or `RawXml` can be, beside a message of this length, and not be cut. */
export function roomBeside(messageLength: number): number {
  return (STRINGS_PER_ENTITY - partsOfFirst(messageLength)) * (LONGEST_STRING - 1);
}

/** A part is one character short when it would end inside a surrogate pair. */
function partsOfFirst(length: number): number {
  return Math.min(STRINGS_PER_ENTITY - 1, Math.ceil(length / (LONGEST_STRING - 1)));
}

/** The two share one entity's room, and the first has first call on it. */
function twoLongTexts(firstColumn: string, first: string, secondColumn: string, second: string): string {
  const firstParts = partsOfFirst(first.length);
  return `${longText(firstColumn, first, firstParts)},${longText(secondColumn, second, STRINGS_PER_ENTITY - firstParts)}`;
}
