// The names and keys of the WADMetrics tables, which hold counters rolled up by window.
//
// Each aggregate is stored twice, under a key by time and under a key by name. A reader takes one kind or the other.
// Whose row it is shows in its DeploymentId, Role and RoleInstance columns, whatever its keys are.

import { createHash } from 'node:crypto';
import { type Identity, identityPath } from './identity.js';
import { formatTicks, MAX_TICKS, MIN_TABLE_TICKS, padTicks, type Ticks, TICKS_PER_SECOND } from './ticks.js';

/** What a wadcfg's `Metrics` asks for. A heartbeat has it as `status.metrics`, with the resource ID in use. */
export interface MetricsSettings {
  /** Missing when the file has no usable one. */
  resourceId?: string;
  /** The lengths of the windows, in whole minutes, shortest first. */
  periodsSeconds: number[];
}

/** One counter's samples in one window, by the names of their columns. */
export interface Aggregate {
  CounterName: string;
  Total: number;
  Minimum: number;
  Maximum: number;
  Average: number;
  Last: number;
  Count: number;
}

/** What a table's name says. It holds the windows that start from `from` and before `until`. */
export interface MetricsTable {
  periodSeconds: number;
  from: Ticks;
  until: Ticks;
}

const SEPARATOR = '__';
const TICKS_PER_TABLE = 10n * 86_400n * TICKS_PER_SECOND;
const TABLE_NAME = /^WADMetricsPT(\d+)([MH])P10DV2S(\d{4})(\d\d)(\d\d)$/i;
// A key holds 512 characters.
const LONGEST = { resourceId: 432, counter: 256, instance: 200 };

export function windowStart(time: Ticks, periodSeconds: number): Ticks {
  return time - (time % (BigInt(periodSeconds) * TICKS_PER_SECOND));
}

/** Readers look for `PT1M` and `PT1H`, so a period has one spelling however the file wrote it. */
function periodName(periodSeconds: number): string {
  return periodSeconds % 3600 === 0 ? `PT${periodSeconds / 3600}H` : `PT${periodSeconds / 60}M`;
}

/** Each table covers ten days, counted from 1601-01-01. */
export function metricsTableName(periodSeconds: number, start: Ticks): string {
  const date = formatTicks(start - ((start - MIN_TABLE_TICKS) % TICKS_PER_TABLE)).slice(0, 10);
  return `WADMetrics${periodName(periodSeconds)}P10DV2S${date.replaceAll('-', '')}`;
}

/** Undefined for a name that the agent would not write. */
export function parseMetricsTableName(name: string): MetricsTable | undefined {
  const [, count, unit = '', year, month, day] = TABLE_NAME.exec(name) ?? [];
  const sinceMs = Date.parse(`${year}-${month}-${day}T00:00:00Z`) - Date.UTC(1601, 0, 1);
  const periodSeconds = Number(count) * (unit.toUpperCase() === 'H' ? 3600 : 60);
  if (!(sinceMs >= 0 && periodSeconds > 0)) return undefined;
  const from = MIN_TABLE_TICKS + BigInt(sinceMs / 1000) * TICKS_PER_SECOND;
  const isOurs = metricsTableName(periodSeconds, from).toLowerCase() === name.toLowerCase();
  return isOurs ? { periodSeconds, from, until: from + TICKS_PER_TABLE } : undefined;
}

/** Keeps letters and digits, and writes anything else as `:` and four hex digits. What is too long ends in a hash. */
function escapeKey(text: string, longest: number): string {
  const hex = (unit: string): string => unit.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  const escaped = text
    .split('')
    .map((unit) => (/[\p{L}\p{Nd}]/u.test(unit) ? unit : `:${hex(unit)}`))
    .join('');
  if (escaped.length <= longest) return escaped;
  const hash = createHash('sha256').update(escaped).digest('hex').slice(0, 16).toUpperCase();
  return `${escaped.slice(0, longest - hash.length - 1)}|${hash}`;
}

/** The file's, or else one that is made from the identity and so belongs to this instance alone. */
export function metricsResourceId({ resourceId }: Partial<MetricsSettings>, identity: Identity): string {
  return resourceId ?? `/monagent/${identityPath(identity)}`;
}

export function metricsPartitionKey(resourceId: string): string {
  return escapeKey(resourceId, LONGEST.resourceId);
}

/** Later windows sort first. */
export function descendingTicks(start: Ticks): string {
  return padTicks(MAX_TICKS - start);
}

function counterKey(counter: string): string {
  return escapeKey(counter, LONGEST.counter);
}

/** `sharer` is for an instance that shares its resource ID: a third part then keeps its rows apart. */
export function metricsRowKeys(
  start: Ticks,
  counter: string,
  sharer?: Identity,
): { byTime: string; byName: string } {
  const [ticks, name] = [descendingTicks(start), counterKey(counter)];
  const instance = sharer ? [escapeKey(identityPath(sharer), LONGEST.instance)] : [];
  return {
    byTime: [ticks, name, ...instance].join(SEPARATOR),
    byName: [name, ticks, ...instance].join(SEPARATOR),
  };
}

/** The row keys, from `ge` and below `lt`, of the windows that start from `from` to `to`: one counter's, or all. */
export function metricsKeyRange(from: Ticks, to: Ticks, counter?: string): { ge: string; lt: string } {
  const prefix = counter === undefined ? '' : counterKey(counter) + SEPARATOR;
  // A backquote is the character after the separator's underscore.
  return { ge: prefix + descendingTicks(to), lt: `${prefix}${descendingTicks(from)}\`` };
}
