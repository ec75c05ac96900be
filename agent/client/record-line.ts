// Turns whatever an application passes into a line for `POST /logs`. Nothing here throws.
import { inspect, types } from 'node:util';
import type { Level } from '../wad/levels.js';
import { jsonString } from '../wad/rows.js';

const OWN_NAMES = new Set(['level', 'time', 'message']);
const UNREADABLE = '[unreadable]';
const PID = `,"pid":${process.pid}`;
const FRACTIONS = Array.from({ length: 1000 }, (_, n) => `.${String(n).padStart(3, '0')}`);

/** An Error in the place of the fields goes under the message. `common` is members that `fieldMembers` made. */
export function recordLine(
  level: Level,
  unixMs: number,
  message: unknown,
  fields?: unknown,
  common = '',
): string {
  const isFailure = fields !== undefined && isError(fields);
  const text = isFailure ? `${messageText(message)}\n${messageText(fields)}` : messageText(message);
  const members = isFailure || fields === undefined ? '' : fieldMembers(fields);
  return `{"level":${level},"time":${timeText(unixMs)},"message":${jsonString(text)}${PID}${common}${members}}`;
}

/** An object's fields as JSON members, each with a comma before it. */
export function fieldMembers(fields: unknown): string {
  let members = '';
  try {
    if (typeof fields !== 'object' || Array.isArray(fields)) return member('detail', { detail: fields });
    for (const name of Object.keys(fields ?? {})) members += member(name, fields as Record<string, unknown>);
  } catch {
    // A proxy will not list its fields.
    members += `,"detail":"${UNREADABLE}"`;
  }
  return members;
}

/** An error gives its stack, its cause and its own fields. */
export function messageText(message: unknown): string {
  if (typeof message === 'string') return message;
  try {
    return inspect(message, { depth: 4, breakLength: Infinity });
  } catch {
    return UNREADABLE;
  }
}

/** Writing a double is slow, so its two parts are written as whole numbers. */
function timeText(unixMs: number): string {
  const wholeMs = Math.floor(unixMs);
  return String(wholeMs) + FRACTIONS[Math.floor((unixMs - wholeMs) * 1000)];
}

function member(name: string, fields: Record<string, unknown>): string {
  let json: string | undefined;
  try {
    json = valueJson(fields[name]);
  } catch {
    json = `"${UNREADABLE}"`;
  }
  return json === undefined ? '' : `,${jsonString(OWN_NAMES.has(name) ? `_${name}` : name)}:${json}`;
}

function valueJson(value: unknown): string | undefined {
  if (typeof value === 'string') return jsonString(value);
  if (typeof value === 'boolean' || (typeof value === 'number' && Number.isFinite(value)))
    return String(value);
  return JSON.stringify(value, tolerantReplacer());
}

function tolerantReplacer(): (this: unknown, name: string, value: unknown) => unknown {
  const ancestors: unknown[] = [];
  return function (_name, value) {
    if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)))
      return String(value);
    if (typeof value !== 'object' || value === null) return value;
    if (isError(value) || value instanceof Map || value instanceof Set) return messageText(value);
    while (ancestors.length > 0 && ancestors.at(-1) !== this) ancestors.pop();
    if (ancestors.includes(value)) return '[circular]';
    ancestors.push(value);
    return value;
  };
}

function isError(value: unknown): boolean {
  try {
    // The second test knows errors from another realm, and costs more.
    return (
      value instanceof Error ||
      (typeof value === 'object' && value !== null && 'stack' in value && types.isNativeError(value))
    );
  } catch {
    return false;
  }
}
