// OTLP over HTTP, in protobuf. Logs and events are log records, and counters are gauges.
import { createHash } from 'node:crypto';
import type { SinkSettings } from '../../config/local/model.js';
import { KIB } from '../../support/bytes.js';
import { isObject, type JsonObject, parseObject } from '../../support/json.js';
import type { Identity } from '../../wad/identity.js';
import { LEVEL_NAMES } from '../../wad/levels.js';
import { type Ticks, ticksFromMs } from '../../wad/ticks.js';
import { parseHeaders } from './otlp-headers.js';
import { decodeMessage, encodeMessage, fixed64, pairsOf } from './otlp-messages.js';
import type { Item, Sink, SinkReply, Verdict } from './sink.js';
import { logParts, type SinkRecord } from './sink-record.js';

/** What items share. An item's `group` is this in JSON. */
interface Group {
  resource: JsonObject;
  scope?: JsonObject;
  metric?: string;
}

const SEVERITIES = [9, 21, 17, 13, 9, 5];
const UNIX_EPOCH = ticksFromMs(0);

export function otlpSink({ endpoint = '' }: SinkSettings): Sink {
  // People paste the address of one signal, though each has its own below the base.
  const base = endpoint.replace(/\/v1\/(logs|metrics)$/, '');
  return {
    batchBytes: 512 * KIB,
    encode: (record) => (record.counter ? encodePoint(record, record.counter) : encodeLog(record)),
    request(items, { buffer, secret = '' }) {
      const headers = parseHeaders(secret);
      const body = encodeRequest(items);
      // Another monagent stores a request once by this, when its reply was lost.
      const key = createHash('sha256').update(body).digest('base64url');
      return {
        url: `${base}/v1/${buffer === 'performanceCounters' ? 'metrics' : 'logs'}`,
        headers: { ...headers, 'Content-Type': 'application/x-protobuf', 'Idempotency-Key': key },
        body,
        secrets: Object.values(headers).flatMap((value) => value.split(' ')),
      };
    },
    judge,
  };
}

/** An application's own resource comes last, so that it keeps its name, also through a chain of agents. */
function resourceOf(identity: Identity, own: JsonObject = {}): JsonObject {
  return {
    'service.name': identity.role,
    'service.instance.id': identity.instance,
    'monagent.deployment': identity.deployment,
    'monagent.role': identity.role,
    'monagent.instance': identity.instance,
    ...own,
  };
}

/** Zero means unknown, which is all that OTLP can say of a time before 1970 or after 2554. */
function unixNanoseconds(time: Ticks): object {
  const nanoseconds = (time - UNIX_EPOCH) * 100n;
  return fixed64(nanoseconds === BigInt.asUintN(64, nanoseconds) ? nanoseconds : 0n);
}

function encodePoint({ time, identity }: SinkRecord, { name, value }: { name: string; value: number }): Item {
  const group: Group = { resource: resourceOf(identity), metric: name };
  const bytes = encodeMessage('Point', { timeUnixNano: unixNanoseconds(time), asDouble: value });
  return { bytes, group: JSON.stringify(group) };
}

function encodeLog(record: SinkRecord): Item {
  const { text, fields, rest } = logParts(record);
  const { Pid, Tid, EventId, ...columns } = rest;
  // These fields have places of their own in OTLP. One of another shape stays an attribute.
  const take = <T>(name: string, read: (value: unknown) => T | undefined): T | undefined => {
    const value = read(fields[name]);
    if (value !== undefined) delete fields[name];
    return value;
  };
  const asId =
    (digits: number) =>
    (value: unknown): Buffer | undefined =>
      typeof value === 'string' && value.length === digits && /^[\da-f]+$/i.test(value)
        ? Buffer.from(value, 'hex')
        : undefined;
  const own = take('resource', (value) => (isObject(value) && 'service.name' in value ? value : undefined));
  const scope = take('scope', (value) => (isScope(value) ? value : undefined));
  const placed = {
    traceId: take('traceId', asId(32)) ?? take('trace_id', asId(32)),
    spanId: take('spanId', asId(16)) ?? take('span_id', asId(16)),
    eventName: take('eventName', (value) => (typeof value === 'string' && value ? value : undefined)),
  };
  const numbers = { eventId: EventId || undefined, 'thread.id': Tid || undefined };
  const bytes = encodeMessage('Record', {
    timeUnixNano: unixNanoseconds(record.time),
    severityNumber: SEVERITIES[record.level],
    severityText: LEVEL_NAMES[record.level || 4],
    body: { stringValue: text },
    attributes: pairsOf({ 'log.record.uid': record.id, ...numbers, ...columns, ...fields }),
    ...placed,
  });
  const group: Group = {
    resource: resourceOf(record.identity, { 'process.pid': Pid || undefined, ...own }),
    scope,
  };
  return { bytes, group: JSON.stringify(group) };
}

function isScope(value: unknown): value is JsonObject {
  if (!isObject(value)) return false;
  const { name, version = '', attributes = {}, ...others } = value;
  return (
    typeof name === 'string' &&
    typeof version === 'string' &&
    isObject(attributes) &&
    Object.keys(others).length === 0
  );
}

function encodeRequest(items: readonly Item[]): Buffer {
  const groups = new Map<string, Buffer[]>();
  for (const { group = '', bytes } of items) {
    if (!groups.has(group)) groups.set(group, []);
    groups.get(group)!.push(bytes);
  }
  const ofResources = Array.from(groups, ([json, own]) => {
    const { resource, scope, metric } = JSON.parse(json) as Group;
    const entries =
      metric === undefined ? own : [encodeMessage('Metric', { name: metric, gauge: { points: own } })];
    const ofScope = { scope: scope && { ...scope, attributes: pairsOf(scope.attributes ?? {}) }, entries };
    return { resource: { attributes: pairsOf(resource) }, ofScopes: [ofScope] };
  });
  return encodeMessage('Request', { ofResources });
}

/** OTLP gives up on any other status as well. Here the records stay, since a 401, a 404 or a 500 can be mended. */
function judge({ status, contentType, body }: SinkReply, itemCount: number): Verdict {
  const isProtobuf = contentType.includes('protobuf');
  if (status === 400 || status === 413) {
    const message = isProtobuf ? decodeMessage('Status', body)?.message : String(body);
    return { kind: 'refused', reason: typeof message === 'string' ? message : undefined };
  }
  if (status < 200 || status >= 300) return { kind: 'failed' };
  const partial = (parseObject(String(body)) ?? decodeMessage('Response', body))?.partialSuccess;
  if (!isObject(partial)) return { kind: 'taken' };
  const rejected = Number(partial.rejected ?? partial.rejectedLogRecords ?? partial.rejectedDataPoints) || 0;
  const reason = typeof partial.errorMessage === 'string' ? partial.errorMessage : undefined;
  return { kind: 'taken', refused: Math.max(0, Math.min(itemCount, Math.floor(rejected))), reason };
}
