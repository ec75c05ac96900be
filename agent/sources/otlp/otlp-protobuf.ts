import protobuf from 'protobufjs';
import { CUT_MARK } from '../../support/cut.js';
import { InputError } from '../../support/errors.js';
import { OTLP_MESSAGES } from '../../wad/otlp-schema.js';
import { MAX_ROW_TEXT_BYTES } from '../../wad/rows.js';
import { type Encoding, MOST_VALUES, tooIntricate } from './otlp-encoding.js';

const LENGTH_DELIMITED = 2;

/** Gives only the start of a field that is longer than any row. */
class CuttingReader extends protobuf.BufferReader {
  override string(): string {
    return textOf(super.bytes());
  }

  override bytes(): Buffer {
    return (super.bytes() as Buffer).subarray(0, MAX_ROW_TEXT_BYTES);
  }
}

function textOf(bytes: Uint8Array): string {
  return (
    (bytes as Buffer).toString('utf8', 0, MAX_ROW_TEXT_BYTES) +
    (bytes.length > MAX_ROW_TEXT_BYTES ? CUT_MARK : '')
  );
}

/** A message is left as bytes until it is needed, so that a bad record costs only itself. */
export const protobufEncoding: Encoding = {
  contentType: 'application/x-protobuf',
  request: (body) => body,
  *parts(message, wanted) {
    for (const { number, bytes } of fieldsOf(message as Buffer)) {
      if (number === wanted.number && !bytes) throw otherSignal(wanted.name);
      yield number === wanted.number ? bytes : undefined;
    }
  },
  text: (field) => (Buffer.isBuffer(field) ? textOf(field) : ''),
  decode(name, message) {
    const [type, bytes] = [OTLP_MESSAGES[name], message as Buffer];
    if (name === 'Record') checkForms(type, bytes);
    if (bytes.length > MOST_VALUES) countValues(type, bytes, 0);
    const decoded = type.decode(bytes.length > MAX_ROW_TEXT_BYTES ? new CuttingReader(bytes) : bytes);
    // A point is read as its JSON is, where a 64-bit number is text.
    return name === 'Point' ? type.toObject(decoded, { longs: String }) : decoded;
  },
  write: (type, value) => OTLP_MESSAGES[type].encode(value).finish(),
};

function* fieldsOf(message: Uint8Array): Generator<{ number: number; bytes?: Uint8Array }> {
  const reader = protobuf.Reader.create(message);
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    const number = tag >>> 3;
    if (number === 0) throw new SyntaxError(`there is no field at byte ${reader.pos}`);
    if ((tag & 7) === LENGTH_DELIMITED) {
      yield { number, bytes: reader.bytes() };
    } else {
      reader.skipType(tag & 7);
      yield { number };
    }
  }
}

/**
 * Logs, metrics and traces have the same outer messages, so one that is sent to another's route gets this far.
 * protobufjs would then make nonsense of its fields, and no error.
 */
function checkForms(type: protobuf.Type, message: Uint8Array): void {
  let count = 0;
  for (const { number, bytes } of fieldsOf(message)) {
    if (++count > MOST_VALUES) throw tooIntricate();
    const field = type.fieldsById[number];
    const isNumber = field && field.type in protobuf.types.packed;
    if (field && isNumber === (bytes !== undefined)) throw otherSignal(field.name);
  }
}

function otherSignal(field: string): InputError {
  return new InputError(`${field} has the wrong type. Logs go to /v1/logs, and metrics to /v1/metrics`);
}

/** Throws once there are too many. */
function countValues(type: protobuf.Type, message: Uint8Array, count: number): number {
  for (const { number, bytes } of fieldsOf(message)) {
    if (++count > MOST_VALUES) throw tooIntricate();
    const inner = type.fieldsById[number]?.resolvedType;
    if (bytes && inner instanceof protobuf.Type) count = countValues(inner, bytes, count);
  }
  return count;
}
