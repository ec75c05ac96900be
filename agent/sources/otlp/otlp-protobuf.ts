import protobuf from 'protobufjs';
import { OTLP_MESSAGES } from '../../wad/otlp-schema.js';
import { type Encoding, MOST_VALUES, tooIntricate } from './otlp-encoding.js';

const LENGTH_DELIMITED = 2;

/** A message is left as bytes until it is needed, so that a bad record costs only itself. */
export const protobufEncoding: Encoding = {
  contentType: 'application/x-protobuf',
  request: (body) => body,
  *parts(message, wanted) {
    for (const { number, bytes } of fieldsOf(message as Buffer))
      yield number === wanted.number ? bytes : undefined;
  },
  decode(name, message) {
    const [type, bytes] = [OTLP_MESSAGES[name], message as Buffer];
    if (bytes.length > MOST_VALUES) countValues(type, bytes, 0);
    // A point is read as its JSON is, where a 64-bit number is text.
    return name === 'Point' ? type.toObject(type.decode(bytes), { longs: String }) : type.decode(bytes);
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

/** Throws once there are too many. */
function countValues(type: protobuf.Type, message: Uint8Array, count: number): number {
  for (const { number, bytes } of fieldsOf(message)) {
    if (++count > MOST_VALUES) throw tooIntricate();
    const inner = type.fieldsById[number]?.resolvedType;
    if (bytes && inner instanceof protobuf.Type) count = countValues(inner, bytes, count);
  }
  return count;
}
