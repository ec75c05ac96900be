import type { Encoding } from '../otlp/otlp-encoding.js';
import { heading, only, type Steps, within } from '../otlp/otlp-walk.js';
import { LONGEST_NAME, type Producer, readProducer } from './data-point.js';

export interface Entry {
  producer: Producer;
  metric: string;
  /** Whether it belongs to a gauge or a sum. */
  isTaken: boolean;
  point: unknown;
}

export const RESOURCE_METRICS = { name: 'resourceMetrics', number: 1 };
const SCOPE_METRICS = { name: 'scopeMetrics', number: 2 };
const METRICS = { name: 'metrics', number: 2 };
const NAME = { name: 'name', number: 1 };
const POINTS = { name: 'dataPoints', number: 1 };
const KINDS = [
  { name: 'gauge', number: 5, isTaken: true },
  { name: 'sum', number: 7, isTaken: true },
  { name: 'histogram', number: 9, isTaken: false },
  { name: 'exponentialHistogram', number: 10, isTaken: false },
  { name: 'summary', number: 11, isTaken: false },
];

export function entriesOf(request: unknown, encoding: Encoding): Steps<Entry> {
  return within(encoding, request, RESOURCE_METRICS, function* (ofResource) {
    const producer = readProducer(yield* heading(encoding, ofResource, 'Resource'));
    yield* within(encoding, ofResource, SCOPE_METRICS, (ofScope) =>
      within(encoding, ofScope, METRICS, (metric) => pointsOf(encoding, metric, producer)),
    );
  });
}

function* pointsOf(encoding: Encoding, message: unknown, producer: Producer): Steps<Entry> {
  const metric = encoding.text(yield* only(encoding, message, NAME)).slice(0, LONGEST_NAME);
  for (const kind of KINDS) {
    const data = yield* only(encoding, message, kind);
    if (data === undefined) continue;
    for (const point of encoding.parts(data, POINTS, true))
      yield point === undefined ? undefined : { producer, metric, isTaken: kind.isTaken, point };
    return;
  }
}
