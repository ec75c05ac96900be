// Turns values into OTLP's protobuf, and reads a receiver's reply.
import { OTLP_MESSAGES } from '../../wad/otlp-schema.js';

// Receivers limit the depth of a message, and each level of a value is three of protobuf's.
const DEEPEST_VALUE = 16;

export function encodeMessage(type: 'Request' | 'Record' | 'Metric' | 'Point', value: object): Buffer {
  return OTLP_MESSAGES[type].encode(value).finish() as Buffer;
}

/** Undefined when the bytes are no such message. */
export function decodeMessage(
  type: 'Response' | 'Status',
  bytes: Buffer,
): Record<string, unknown> | undefined {
  try {
    return OTLP_MESSAGES[type].toObject(OTLP_MESSAGES[type].decode(bytes), { longs: Number });
  } catch {
    return undefined;
  }
}

/** A `fixed64`, in the halves that protobufjs takes. */
export function fixed64(value: bigint): object {
  return { low: Number(BigInt.asIntN(32, value)), high: Number(BigInt.asIntN(32, value >> 32n)) };
}

export function pairsOf(fields: object, depth = 0): object[] {
  return Object.entries(fields).flatMap(([key, value]) =>
    value === undefined ? [] : { key, value: valueOf(value, depth) },
  );
}

function valueOf(value: unknown, depth: number): object {
  if (typeof value === 'string') return { stringValue: value };
  if (typeof value === 'boolean') return { boolValue: value };
  if (typeof value === 'number')
    return Number.isSafeInteger(value) ? { intValue: value } : { doubleValue: value };
  if (typeof value !== 'object' || value === null) return {};
  if (depth === DEEPEST_VALUE) return { stringValue: JSON.stringify(value) };
  return Array.isArray(value)
    ? { arrayValue: { values: value.map((each) => valueOf(each, depth + 1)) } }
    : { kvlistValue: { values: pairsOf(value, depth + 1) } };
}
