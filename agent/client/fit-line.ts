import { renameRepeats } from '../lines/json-text.js';
import { fitsInLine, MAX_LINE_BYTES } from '../lines/line-limit.js';
import { KIB } from '../support/bytes.js';
import { CUT_MARK } from '../support/cut.js';

const LONGEST_FIELD_BYTES = 16 * KIB;
const FIRST_KEPT = ['level', 'time', 'eventId', 'pid', 'tid', 'source'];

const jsonBytes = (value: unknown): number => Buffer.byteLength(JSON.stringify(value));

/** A line that the agent would refuse for its size is cut. Its level and time stay, and its smaller fields. */
export function fitLine(line: string): string {
  if (fitsInLine(line)) return line;
  try {
    if (line.startsWith('{'))
      return fitRecord(JSON.parse(renameRepeats(line, ['"level":', '"time":'])) as Record<string, unknown>);
  } catch {
    // It is text that only looks like JSON.
  }
  return fitRecord({ message: line });
}

function fitRecord(record: Record<string, unknown>): string {
  // pino's text comes last, after any `message` of the user's.
  const messageName = 'message' in record && !('msg' in record && 'hostname' in record) ? 'message' : 'msg';
  const kept = new Map<string, unknown>();
  let fieldBytes = 0;
  for (const name of new Set([...FIRST_KEPT, ...Object.keys(record)])) {
    if (name === messageName || record[name] === undefined) continue;
    const value = cut(record[name], LONGEST_FIELD_BYTES);
    const bytes = jsonBytes([name, value]);
    if (fieldBytes + bytes > MAX_LINE_BYTES / 2) {
      kept.set(CUT_MARK, true);
    } else {
      kept.set(name, value);
      fieldBytes += bytes;
    }
  }
  kept.set(messageName, cut(record[messageName] ?? '', MAX_LINE_BYTES - fieldBytes - KIB));
  return JSON.stringify(Object.fromEntries(kept));
}

function cut(value: unknown, mostBytes: number): unknown {
  if (jsonBytes(value) <= mostBytes) return value;
  let text = (typeof value === 'string' ? value : JSON.stringify(value)).slice(0, mostBytes);
  for (let bytes; (bytes = jsonBytes(text + CUT_MARK)) > mostBytes;)
    text = text.slice(0, Math.floor((text.length * mostBytes) / bytes));
  return text + CUT_MARK;
}
