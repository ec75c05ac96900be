import { InputError } from '../../support/errors.js';

/** A field of a message, by its name in JSON and its number in protobuf. */
export interface Part {
  name: string;
  number: number;
}

export interface Encoding {
  contentType: string;
  /** `part` is the one field that a request has. */
  request(body: Buffer, part: Part): unknown;
  /** The messages in one field, found as they are asked for. Undefined is a step that found none. */
  parts(message: unknown, part: Part, isList: boolean): Iterable<unknown>;
  /** The start of a field that is a string. Empty for anything else. */
  text(field: unknown): string;
  /** Gives it the shape of OTLP's JSON. Of a string that no row could hold, only the start is copied. */
  decode(type: 'Resource' | 'Scope' | 'Record' | 'Point', message: unknown): unknown;
  write(type: 'Response' | 'Status', value: object): string | Uint8Array;
}

/** A record is read in one turn. One with more values than this would keep others waiting, and fit no row. */
export const MOST_VALUES = 100_000;

export function tooIntricate(): InputError {
  return new InputError(`it holds more than ${MOST_VALUES} values`);
}
