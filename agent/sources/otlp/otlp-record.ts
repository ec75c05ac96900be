// Both encodings arrive here in the shape of OTLP's JSON. None of it is trusted to have the right type.
import { levelOfName, levelOfOpenTelemetry } from '../../lines/level-words.js';
import { cutText, jsonWithin } from '../../support/cut.js';
import { InputError, quote } from '../../support/errors.js';
import { Level } from '../../wad/levels.js';
import type { LogRecord } from '../../wad/records.js';
import { isInt32, MAX_ROW_TEXT, roomBeside } from '../../wad/rows.js';
import { type Ticks, ticksFromUnixNanoseconds } from '../../wad/ticks.js';

type Fields = Record<string, unknown>;

/** What the records of one resource and scope have in common. */
export interface Origin {
  pid: unknown;
  /** JSON members, each with a comma before it. */
  members: string;
}

const OWN_NAMES = ['traceId', 'spanId', 'eventName', 'resource', 'scope'];
const DEEPEST_VALUE = 32;
/** For a resource, and again for a scope. Every one of their records repeats them. */
const MAX_ORIGIN_CHARACTERS = 100_000;
const LEAST_ROOM = 4096;

/** Undefined when it is absent. protobufjs keeps its defaults on the prototype. */
export function field(message: unknown, name: string): unknown {
  if (message === undefined || message === null) return undefined;
  if (typeof message !== 'object' || Array.isArray(message))
    throw new InputError(`what holds ${name} is not an object`);
  return Object.hasOwn(message, name) ? ((message as Fields)[name] ?? undefined) : undefined;
}

export function listField(message: unknown, name: string): unknown[] {
  const list = field(message, name) ?? [];
  if (!Array.isArray(list)) throw new InputError(`${name} is not a list`);
  return list;
}

export function resourceOrigin(resource: unknown): Origin {
  const attributes = readPairs(listField(resource, 'attributes'));
  return { pid: attributes['process.pid'], members: memberUnlessEmpty('resource', attributes) };
}

export function withScope({ pid, members }: Origin, scope: unknown): Origin {
  const pairs = listField(scope, 'attributes');
  const attributes = pairs.length > 0 ? readPairs(pairs) : undefined;
  const fields = { name: textField(scope, 'name'), version: textField(scope, 'version'), attributes };
  return { pid, members: members + memberUnlessEmpty('scope', fields) };
}

/** Throws InputError. */
export function readRecord(record: unknown, origin: Origin, now: Ticks): LogRecord {
  const attributes = readPairs(listField(record, 'attributes'));
  const eventName = textField(record, 'eventName');
  const body = readValue(field(record, 'body'), 0) ?? attributes['exception.message'] ?? eventName ?? '';
  for (const name of OWN_NAMES)
    if (name in attributes) attributes[freeName(attributes, name)] = attributes[name];
  const message = typeof body === 'string' ? cutText(body, MAX_ROW_TEXT) : jsonWithin(body, MAX_ROW_TEXT);
  const ids = { traceId: readId(record, 'traceId'), spanId: readId(record, 'spanId'), eventName };
  const own = jsonWithin(
    { ...attributes, ...ids, resource: undefined, scope: undefined },
    Math.max(LEAST_ROOM, roomBeside(message.length) - origin.members.length),
  );
  const members = own === '{}' ? origin.members.slice(1) : own.slice(1, -1) + origin.members;
  return {
    time: readTime(record, 'timeUnixNano') ?? readTime(record, 'observedTimeUnixNano') ?? now,
    level: readLevel(record),
    message,
    eventId: [attributes.eventId, attributes.EventId].map(asNumber).find(isInt32),
    pid: [origin.pid].map(asNumber).find(isInt32),
    tid: [attributes['thread.id']].map(asNumber).find(isInt32),
    properties: members ? `{${members}}` : undefined,
  };
}

/** An attribute gives way to a field of the same name, with as many underscores as it takes. */
function freeName(attributes: Fields, taken: string): string {
  let name = `_${taken}`;
  while (name in attributes) name = `_${name}`;
  return name;
}

function memberUnlessEmpty(name: string, fields: Fields): string {
  const json = jsonWithin(fields, MAX_ORIGIN_CHARACTERS);
  return json === '{}' ? '' : `,"${name}":${json}`;
}

function textField(message: unknown, name: string): string | undefined {
  const text = field(message, name);
  return typeof text === 'string' && text !== '' ? text : undefined;
}

/** A 64-bit integer is a string or a number in JSON, and a Long from protobufjs. */
function digitsOf(value: unknown): string {
  if (typeof value === 'number' && Number.isInteger(value)) return BigInt(value).toString();
  if (typeof value === 'string') return value;
  const { low, high, unsigned } = value as Fields;
  if (!isInt32(low) || !isInt32(high)) return JSON.stringify(value);
  const bits = (BigInt(high) << 32n) | BigInt(low >>> 0);
  return String(unsigned ? BigInt.asUintN(64, bits) : bits);
}

function readTime(record: unknown, name: string): Ticks | undefined {
  const digits = digitsOf(field(record, name) ?? 0);
  if (!/^\d{1,20}$/.test(digits)) throw new InputError(`${name} ${quote(digits)} is not Unix nanoseconds`);
  return digits === '0' ? undefined : ticksFromUnixNanoseconds(BigInt(digits));
}

function readLevel(record: unknown): Level {
  const number = asNumber(field(record, 'severityNumber'));
  const byNumber =
    typeof number === 'string'
      ? levelOfName(number.replace('SEVERITY_NUMBER_', ''))
      : isInt32(number) && levelOfOpenTelemetry(number);
  return byNumber || (levelOfName(textField(record, 'severityText') ?? '') ?? Level.Information);
}

/** Protobuf's JSON allows any number to be written as a string. */
function asNumber(value: unknown): unknown {
  return typeof value === 'string' && /^-?\d{1,20}(\.\d+)?(e[+-]?\d{1,3})?$/i.test(value)
    ? Number(value)
    : value;
}

/** In hexadecimal. All zeros means none. */
function readId(record: unknown, name: string): string | undefined {
  const id = field(record, name);
  const text = Buffer.isBuffer(id) ? id.toString('hex') : textField(record, name)?.toLowerCase();
  return /^0*$/.test(text ?? '') ? undefined : text;
}

function readPairs(pairs: unknown[], depth = 0): Fields {
  // With no prototype, `__proto__` is a key like any other.
  const fields = Object.create(null) as Fields;
  for (const pair of pairs)
    fields[textField(pair, 'key') ?? ''] = readValue(field(pair, 'value'), depth) ?? null;
  return fields;
}

function readValue(value: unknown, depth: number): unknown {
  if (depth > DEEPEST_VALUE) return '[too deep]';
  const plain =
    field(value, 'stringValue') ??
    field(value, 'boolValue') ??
    asNumber(field(value, 'doubleValue')) ??
    field(value, 'bytesValue');
  if (Buffer.isBuffer(plain)) return plain.toString('base64');
  if (plain !== undefined)
    return typeof plain === 'number' && !Number.isFinite(plain) ? String(plain) : plain;
  const [integer, array, pairs] = [
    field(value, 'intValue'),
    field(value, 'arrayValue'),
    field(value, 'kvlistValue'),
  ];
  if (array) return listField(array, 'values').map((each) => readValue(each, depth + 1));
  if (pairs) return readPairs(listField(pairs, 'values'), depth + 1);
  if (integer === undefined) return undefined;
  // One that a double would round stays as text.
  const digits = digitsOf(integer);
  return Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
}
