// Application Insights' ingestion API: an envelope a line. Logs and events are traces, and counters are metrics.
import { parseInsightsConnection } from '../../config/local/insights-connection.js';
import type { SinkSettings } from '../../config/local/model.js';
import { KIB } from '../../support/bytes.js';
import { cutText } from '../../support/cut.js';
import { InputError } from '../../support/errors.js';
import { isObject, type JsonObject, parseObject } from '../../support/json.js';
import { Level } from '../../wad/levels.js';
import { formatTicks } from '../../wad/ticks.js';
import type { Sink, SinkReply, Verdict } from './sink.js';
import { logParts, type SinkRecord } from './sink-record.js';

const LONGEST = { message: 32_768, value: 8192, name: 150, metricName: 512 };
// The limit is 64 KB. The rest is room for the key, which is added when the request is made.
const LARGEST_ITEM = 63_000;
/** What an item may be refused with that is no fault of its own. */
const PASSING = [401, 402, 403, 408, 429, 439, 500, 502, 503, 504];

export function applicationInsightsSink({ auth }: SinkSettings): Sink {
  return {
    batchBytes: 512 * KIB,

    encode(record) {
      // A record that is too large is cut harder until it fits.
      for (let share = 1; ; share /= 2) {
        const bytes = Buffer.from(JSON.stringify(envelope(record, share)).slice(1));
        if (bytes.length <= LARGEST_ITEM) return { bytes };
      }
    },

    request(items, { secret, buffer }) {
      if (secret === undefined)
        throw new InputError('its key is not known until the configuration file can be read');
      const { key, endpoint } = parseInsightsConnection(secret);
      const bareKey = key.replaceAll('-', '');
      const name = `Microsoft.ApplicationInsights.${bareKey}.${buffer === 'performanceCounters' ? 'Metric' : 'Message'}`;
      const opening = `{"ver":1,"name":"${name}","iKey":"${key}","sampleRate":100,`;
      return {
        url: `${endpoint}/v2.1/track`,
        headers: { 'Content-Type': 'application/x-json-stream' },
        body: Buffer.from(items.map(({ bytes }) => opening + bytes.toString()).join('\n')),
        tokenScope: auth && 'https://monitor.azure.com//.default',
        mayBeRedirected: true,
        secrets: [key, bareKey],
      };
    },

    judge,
  };
}

/** All but the members that hold the key. `share` scales the limits of its texts and of how many fields it has. */
function envelope(record: SinkRecord, share: number): object {
  const { id, time, level, identity, counter } = record;
  const tags: JsonObject = { 'ai.cloud.role': identity.role, 'ai.cloud.roleInstance': identity.instance };
  const own = { DeploymentId: identity.deployment, RecordId: id };
  const wrap = (baseType: string, baseData: object): object => ({
    time: formatTicks(time),
    tags,
    data: { baseType, baseData: { ver: 2, ...baseData } },
  });
  if (counter) {
    const metric = { name: cutText(counter.name, LONGEST.metricName), kind: 0, value: counter.value };
    return wrap('MetricData', { metrics: [metric], properties: own });
  }

  const { text, fields, rest } = logParts(record);
  if (isId(fields.traceId)) tags['ai.operation.id'] = fields.traceId;
  if (isId(fields.spanId)) tags['ai.operation.parentId'] = fields.spanId;
  const given = Object.entries({ ...rest, ...fields });
  const kept = given
    .slice(0, Math.floor(2048 * share))
    .map(([name, value]): [string, string] => [
      cutText(name, LONGEST.name),
      cutText(typeof value === 'string' ? value : JSON.stringify(value), LONGEST.value * share),
    ]);
  if (kept.length < given.length) kept.push(['FieldsCut', String(given.length - kept.length)]);
  return wrap('MessageData', {
    // The service refuses an empty message.
    message: text.trim() ? cutText(text, LONGEST.message * Math.min(1, share * 2)) : 'n/a',
    severityLevel: Level.Verbose - (level || Level.Information),
    properties: { ...Object.fromEntries(kept), ...own },
  });
}

function isId(value: unknown): boolean {
  return typeof value === 'string' && /^[\da-f]{16,32}$/i.test(value);
}

function judge({ status, body }: SinkReply, itemCount: number): Verdict {
  if (status === 413) return { kind: 'refused' };
  if (status === 402 || status === 439)
    return { kind: 'failed', advice: "The resource's daily cap is reached" };
  const { itemsAccepted, errors } = parseObject(String(body)) ?? {};
  const listed = (Array.isArray(errors) ? errors : []).filter(isObject);
  const faults = new Map(listed.map((error) => [Number(error.index), error]));
  const again = [...faults].flatMap(([index, { statusCode }]) =>
    PASSING.includes(Number(statusCode)) ? index : [],
  );
  const message = listed.find(({ statusCode }) => !PASSING.includes(Number(statusCode)))?.message;
  const reason = typeof message === 'string' ? message : undefined;
  if (status === 400 && /instrumentation ?key|invalid workspace/i.test(String(body)))
    return { kind: 'failed', advice: 'Check its key, and that the resource still exists' };
  if (status === 400) return { kind: 'refused', reason };
  if (status !== 200 && status !== 206) return { kind: 'failed' };
  const accepted = itemsAccepted ?? (status === 200 ? itemCount : undefined);
  const isAccountedFor =
    accepted === itemCount - faults.size &&
    [...faults.keys()].every((at) => Number.isInteger(at) && at >= 0 && at < itemCount);
  if (!isAccountedFor) return { kind: 'failed', advice: 'Its reply does not account for every record' };
  return { kind: 'taken', again, refused: faults.size - again.length, reason };
}
