// A request is walked a step at a time. Undefined is a step that found nothing, so that the caller can let others in.
import type { Encoding, Part } from './otlp-encoding.js';

export type Steps<Entry> = Generator<Entry | undefined>;

/** Returns the value of a field that is not a list. When it is repeated, the last one counts. */
export function* only(encoding: Encoding, message: unknown, part: Part): Generator<undefined, unknown> {
  let found: unknown;
  for (const each of encoding.parts(message, part, false)) {
    found = each ?? found;
    yield;
  }
  return found;
}

/** Visits each message of a list. */
export function* within<Entry>(
  encoding: Encoding,
  message: unknown,
  part: Part,
  visit: (inner: unknown) => Steps<Entry>,
): Steps<Entry> {
  for (const inner of encoding.parts(message, part, true)) {
    yield;
    if (inner !== undefined) yield* visit(inner);
  }
}

/** Returns the resource or the scope that the rest of a message belongs to. */
export function* heading(
  encoding: Encoding,
  message: unknown,
  type: 'Resource' | 'Scope',
): Generator<undefined, unknown> {
  const found = yield* only(encoding, message, { name: type.toLowerCase(), number: 1 });
  return found && encoding.decode(type, found);
}
