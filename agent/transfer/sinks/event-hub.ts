// Azure Event Hubs, by its REST API: a batch of messages, each of them WAD's `{"records":[...]}`.
import { createHmac } from 'node:crypto';
import type { SinkSettings } from '../../config/local/model.js';
import { KIB } from '../../support/bytes.js';
import { InputError } from '../../support/errors.js';
import { formatTicks } from '../../wad/ticks.js';
import type { Item, Sink } from './sink.js';
import { identityColumns, type SinkRecord } from './sink-record.js';

const LEVELS = ['Informational', 'Critical', 'Error', 'Warning', 'Informational', 'Verbose'];
// A hub is paid for by the message as well as by the byte, in units of this size.
const MESSAGE_BYTES = 60 * KIB;
const TOKEN_LIFE_SECONDS = 3600;

export function eventHubSink({
  endpoint = '',
  keyName = '',
  usePublisherId,
  resourceId,
  auth,
}: SinkSettings): Sink {
  return {
    // The smallest tier takes 256 KB at once.
    batchBytes: 240 * KIB,

    // A message is a string within the batch's JSON, so each record is escaped a second time.
    encode: (record) => ({
      bytes: Buffer.from(JSON.stringify(JSON.stringify(hubRecord(record, resourceId))).slice(1, -1)),
    }),

    request(items, { secret, identity, nowMs }) {
      const key = secret?.trim();
      if (!key && !auth)
        throw new InputError(
          'it has no key. Give one in PrivateConfig or a keyFile, or sign in to Entra with auth',
        );
      if (key && /[;\s]/.test(key)) throw new InputError('its keyFile must hold the key alone');
      const token =
        key && sharedAccessToken(endpoint, keyName, key, Math.floor(nowMs / 1000) + TOKEN_LIFE_SECONDS);
      const publisher = encodeURIComponent([identity.deployment, identity.role, identity.instance].join('_'));
      return {
        url: `${endpoint}${usePublisherId ? `/publishers/${publisher}` : ''}/messages?timeout=60&api-version=2014-01`,
        headers: {
          'Content-Type': 'application/vnd.microsoft.servicebus.json',
          ...(token && { Authorization: token }),
        },
        body: Buffer.from(`[${messages(items).join()}]`),
        tokenScope: token ? undefined : 'https://eventhubs.azure.net/.default',
        secrets: key && token ? [key, ...token.split(/[ &]/).filter((part) => part.startsWith('sig='))] : [],
      };
    },

    judge({ status, body }) {
      if (status >= 200 && status < 300) return { kind: 'taken' };
      return status === 400 || status === 413
        ? { kind: 'refused', reason: String(body) }
        : { kind: 'failed' };
    },
  };
}

/** Unlike a storage account's, the key is used as text. */
export function sharedAccessToken(
  address: string,
  keyName: string,
  key: string,
  expiresAtSeconds: number,
): string {
  const resource = encodeURIComponent(address);
  const signature = createHmac('sha256', key).update(`${resource}\n${expiresAtSeconds}`).digest('base64');
  return `SharedAccessSignature sr=${resource}&sig=${encodeURIComponent(signature)}&se=${expiresAtSeconds}&skn=${encodeURIComponent(keyName)}`;
}

function hubRecord(
  { id, time, level, identity, table, columns, counter }: SinkRecord,
  resourceId?: string,
): object {
  const common = { time: formatTicks(time), resourceId, recordId: id };
  if (counter)
    return {
      ...common,
      metricName: counter.name,
      last: counter.value,
      dimensions: identityColumns(identity),
    };
  const properties = { ...identityColumns(identity), ...columns };
  return { ...common, category: table.replace(/^WAD/, ''), level: LEVELS[level], properties };
}

function messages(items: readonly Item[]): string[] {
  const groups: string[][] = [];
  let size = Infinity;
  for (const { bytes } of items) {
    if (size + bytes.length > MESSAGE_BYTES) {
      groups.push([]);
      size = 0;
    }
    groups.at(-1)!.push(bytes.toString());
    size += bytes.length + 1;
  }
  return groups.map((records) => String.raw`{"Body":"{\"records\":[${records.join()}]}"}`);
}
