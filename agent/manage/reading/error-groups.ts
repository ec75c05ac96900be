import { type Identity, identityPath } from '../../wad/identity.js';
import type { TimeRange } from '../../wad/on-demand.js';
import { earlier, formatTicks, later, MIN_TABLE_TICKS, ticksFromMs, ticksToMs } from '../../wad/ticks.js';
import { readPeriod } from '../arguments.js';
import { byName, identityOf } from '../scope.js';
import { errorPattern } from './error-pattern.js';
import type { RowReader } from './reader.js';
import type { RowQuery } from './row-query.js';
import type { EventRow, LogRow } from './rows.js';

export interface ErrorQuery extends Omit<
  RowQuery,
  'last' | 'newestFirst' | 'follow' | 'pollMs' | 'onCaughtUp'
> {
  /** How far before the period to look for each error. By default a day, or the period's length if that is more. */
  baselineMs?: number;
}

export interface ErrorGroup {
  /** What the errors say, with `*` for each number, id and path. */
  pattern: string;
  count: number;
  /** The times of its first and last error in the period. */
  first: string;
  last: string;
  instances: Identity[];
  /** The latest one. */
  example: LogRow | EventRow;
  /** It did not occur in the baseline before the period. */
  isNew: boolean;
  /** Its counts in equal parts of the period, oldest first. */
  trend: number[];
}

type Tally = Omit<ErrorGroup, 'instances'> & { instances: Map<string, Identity> };

const DAY_MS = 86_400_000;
const TREND_PARTS = 24;
const MOST_GROUPS = 2000;
const OTHERS = `(errors of other kinds, beyond the first ${MOST_GROUPS})`;

/** Of logs and system events alike, at Error and worse unless the query has a level. */
export async function groupErrors(reader: RowReader, query: ErrorQuery): Promise<ErrorGroup[]> {
  const nowMs = reader.clock.nowMs();
  const period = readPeriod(query, nowMs);
  const fromMs = ticksToMs(period.from);
  const lengthMs = Math.max(1, ticksToMs(earlier(period.to, ticksFromMs(nowMs))) - fromMs);
  const groups = new Map<string, Tally>();

  await readErrors(reader, query, period, (row) => {
    const own = errorPattern(row);
    const pattern = groups.has(own) || groups.size < MOST_GROUPS ? own : OTHERS;
    const group = groups.get(pattern) ?? emptyGroup(pattern, row);
    groups.set(pattern, group);
    group.count++;
    if (row.time < group.first) group.first = row.time;
    if (row.time > group.last) [group.last, group.example] = [row.time, row];
    group.instances.set(identityPath(row), identityOf(row));
    const part = Math.floor(((Date.parse(row.time) - fromMs) / lengthMs) * TREND_PARTS);
    group.trend[Math.min(TREND_PARTS - 1, part)]!++;
    return true;
  });

  const unseen = new Set([...groups.keys()].filter((pattern) => pattern !== OTHERS));
  const baselineMs = query.baselineMs ?? Math.max(DAY_MS, lengthMs);
  const baseline = { from: later(MIN_TABLE_TICKS, ticksFromMs(fromMs - baselineMs)), to: period.from - 1n };
  if (unseen.size > 0 && baseline.from <= baseline.to) {
    await readErrors(reader, { ...query, newestFirst: true }, baseline, (row) => {
      unseen.delete(errorPattern(row));
      return unseen.size > 0;
    });
  }
  return [...groups.values()]
    .map((group) => ({
      ...group,
      instances: [...group.instances.values()].sort(byName),
      isNew: unseen.has(group.pattern),
    }))
    .sort((a, b) => b.count - a.count || (a.last < b.last ? 1 : -1));
}

function emptyGroup(pattern: string, example: LogRow | EventRow): Tally {
  const { time } = example;
  const trend = new Array<number>(TREND_PARTS).fill(0);
  return { pattern, count: 0, first: time, last: time, instances: new Map(), example, isNew: false, trend };
}

/** Reads both tables side by side, until `take` returns false. */
async function readErrors(
  reader: RowReader,
  query: RowQuery,
  { from, to }: TimeRange,
  take: (row: LogRow | EventRow) => boolean,
): Promise<void> {
  const done = new AbortController();
  const signal = AbortSignal.any([done.signal, ...(query.signal ? [query.signal] : [])]);
  const errors = {
    ...query,
    level: query.level ?? 'Error',
    from: formatTicks(from),
    to: formatTicks(to),
    signal,
  };
  const sources =
    query.table === undefined ? [reader.logs(errors), reader.events(errors)] : [reader.logs(errors)];
  try {
    await Promise.all(
      sources.map(async (rows) => {
        for await (const row of rows) if (!take(row)) return done.abort();
      }),
    );
  } catch (error) {
    if (!done.signal.aborted) throw error;
  } finally {
    done.abort();
  }
}
