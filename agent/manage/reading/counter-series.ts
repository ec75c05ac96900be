// Counters for a plot. A long period is read from the roll-ups, and from the samples only where those leave a gap.
import { unlessStatus } from '../../storage/failure.js';
import { type Identity, identityPath } from '../../wad/identity.js';
import type { TimeRange } from '../../wad/on-demand.js';
import { earlier, formatTicks, later, type Ticks, TICKS_PER_SECOND, ticksFromMs } from '../../wad/ticks.js';
import { type Period, readPeriod } from '../arguments.js';
import { type Abortable, fanOut, type FleetContext, sharedSignal } from '../context.js';
import { listHeartbeats } from '../instance-state.js';
import { identityOf, listInstances, type Scope, withoutRepeats } from '../scope.js';
import type { RowReader } from './reader.js';
import { findRollUps, readRollUps, type RollUpSource } from './roll-ups.js';
import { identityIn } from './rows.js';
import { type CounterSeries, SeriesSet, toSeries } from './series.js';
import { TableSource } from './table-source.js';

export interface SeriesQuery extends Scope, Period, Abortable {
  /** Text to look for in a counter's name, in any case. */
  grep?: string;
}

/** A stretch of time in which these instances have no roll-ups. */
interface Gap extends TimeRange {
  instances: Identity[];
}

const LONG_SECONDS = 6 * 3600;
/** A plot is best with this many points, and needs that many. */
const WINDOWS = { plenty: 100, fewest: 24 };
const FEW_INSTANCES = 4;
const MOST_READINGS = 32;
const SPOT_CHECKS = 12n;

export class SeriesReading {
  private readonly range: TimeRange;
  private readonly scope: Scope;
  private readonly signal: AbortSignal;
  private readonly series = new SeriesSet();

  constructor(
    private readonly fleet: FleetContext & RowReader,
    private readonly query: SeriesQuery,
  ) {
    const { deployment, role, instance } = query;
    const nowMs = fleet.clock.nowMs();
    const { from, to } = readPeriod(query, nowMs);
    this.range = { from, to: later(from, earlier(to, ticksFromMs(nowMs))) };
    this.scope = { deployment, role, instance };
    this.signal = sharedSignal(query.signal);
  }

  async run(): Promise<CounterSeries[]> {
    const seconds = Number((this.range.to - this.range.from) / TICKS_PER_SECOND);
    const known = await this.knownInstances();
    if (seconds <= LONG_SECONDS) return this.fromSamples(known);
    const choose = (periods: number[]): number | undefined =>
      periods.findLast((period) => seconds / period >= WINDOWS.plenty) ??
      periods.find((period) => seconds / period >= WINDOWS.fewest);
    const sources = await findRollUps(this.fleet, known, choose, this.signal);
    if (sources.length === 0) return this.fromSamples(known);

    const [covered, strangers] = await Promise.all([this.addRollUps(sources), this.spotInstances()]);
    const gaps = withoutRepeats([...known, ...strangers]).flatMap((identity) => {
      const windows = covered.get(identityPath(identity)) ?? [];
      return uncovered(this.range, windows).map((gap) => ({ ...gap, instances: [identity] }));
    });
    await this.addSamples(gaps);
    return this.series.finish();
  }

  /** An instance may send roll-ups and no samples, and it belongs in the plot all the same. */
  private async fromSamples(known: Identity[]): Promise<CounterSeries[]> {
    const { from, to, grep } = this.query;
    const { fleet, scope, signal } = this;
    const sampled = await toSeries(fleet.counters({ ...scope, from, to, grep, signal }));
    const present = new Set(sampled.map(identityPath));
    const absent = known.filter((identity) => !present.has(identityPath(identity)));
    await this.addRollUps(await findRollUps(fleet, absent, ([shortest]) => shortest, signal));
    return this.series.finish(sampled);
  }

  private async knownInstances(): Promise<Identity[]> {
    const { fleet, scope, signal } = this;
    if (!fleet.storage.account?.endpoints.blob) return [];
    const [heartbeats, controlled = []] = await Promise.all([
      listHeartbeats(fleet, scope, signal),
      unlessStatus([403], listInstances(fleet, scope, signal)),
    ]);
    return withoutRepeats([...controlled, ...[...heartbeats.values()].map(({ identity }) => identity)]);
  }

  /** Samples can outlast an instance's blobs. A page from here and there finds such instances without a scan. */
  private async spotInstances(): Promise<Identity[]> {
    const { from, to } = this.range;
    const columns = ['PartitionKey', 'DeploymentId', 'Role', 'RoleInstance'];
    const source = new TableSource(this.fleet, { ...this.scope, buffer: 'performanceCounters', columns });
    const found: Identity[] = [];
    const check = async (part: bigint): Promise<void> => {
      const at = (position: bigint): Ticks => from + ((to - from) * position) / SPOT_CHECKS;
      for await (const { entities } of source.read(
        { from: at(part), to: at(part + 1n), isQuick: true },
        this.signal,
      )) {
        found.push(...entities.map(identityIn));
        if (entities.length > 0) return;
      }
    };
    // The first one finds the buckets for the rest.
    await check(0n);
    await Promise.all(Array.from({ length: Number(SPOT_CHECKS) - 1 }, (_, i) => check(BigInt(i + 1))));
    return found;
  }

  /** Resolves to the windows that each instance has, whichever counters were asked for. */
  private async addRollUps(sources: RollUpSource[]): Promise<Map<string, TimeRange[]>> {
    const sought = this.query.grep?.toLowerCase() ?? '';
    const owners = new Map(
      sources.map((source) => [identityPath(source), { source, starts: new Set<Ticks>() }]),
    );
    const query = { ...this.scope, ...this.range, signal: this.signal };
    await readRollUps(this.fleet, sources, query, (samples, start) => {
      const { source, starts } = owners.get(identityPath(samples))!;
      starts.add(start);
      if (samples.name.toLowerCase().includes(sought)) this.series.add(samples, source.periodSeconds);
    });
    return new Map(
      [...owners].map(([path, { source, starts }]) => {
        const length = BigInt(source.periodSeconds) * TICKS_PER_SECOND;
        return [path, [...starts].map((from) => ({ from, to: from + length - 1n }))];
      }),
    );
  }

  private async addSamples(gaps: Gap[]): Promise<void> {
    const { fleet, signal } = this;
    await fanOut(planReadings(gaps), { signal }, async ({ from, to, parts }) => {
      const wanted = new Map<string, { from: string; to: string }[]>();
      for (const gap of parts) {
        const times = { from: formatTicks(gap.from), to: formatTicks(gap.to) };
        for (const path of gap.instances.map(identityPath))
          wanted.set(path, [...(wanted.get(path) ?? []), times]);
      }
      const scope = wanted.size === 1 ? identityOf(parts[0]!.instances[0]!) : this.scope;
      const query = { ...scope, from: formatTicks(from), to: formatTicks(to), grep: this.query.grep, signal };
      for await (const row of fleet.counters(query)) {
        if (wanted.get(identityPath(row))?.some((gap) => row.time >= gap.from && row.time <= gap.to))
          this.series.addSample(row);
      }
    });
  }
}

const byStart = (a: TimeRange, b: TimeRange): number => Number(a.from - b.from);

function uncovered(range: TimeRange, windows: TimeRange[]): TimeRange[] {
  const gaps: TimeRange[] = [];
  let from = range.from;
  for (const window of windows.sort(byStart)) {
    if (window.from > from) gaps.push({ from, to: window.from - 1n });
    from = window.to + 1n;
  }
  return from <= range.to ? [...gaps, { from, to: range.to }] : gaps;
}

/**
 * Storage leaves out the others' rows when one instance is asked for, so a gap is best read by itself. One that
 * many instances have, such as the window that is still open, is read once, and so are gaps that are too many.
 */
function planReadings(gaps: Gap[]): (TimeRange & { parts: Gap[] })[] {
  const alike = new Map<string, Gap[]>();
  for (const gap of gaps)
    if (!alike.get(`${gap.from} ${gap.to}`)?.push(gap)) alike.set(`${gap.from} ${gap.to}`, [gap]);
  const readings = [...alike.values()]
    .flatMap((parts) => (parts.length > FEW_INSTANCES ? [parts] : parts.map((gap) => [gap])))
    .map((parts) => ({ from: parts[0]!.from, to: parts[0]!.to, parts }));
  if (readings.length <= MOST_READINGS) return readings;
  const merged: typeof readings = [];
  for (const reading of readings.sort(byStart)) {
    const open = merged.at(-1);
    if (!open || reading.from > open.to) merged.push(reading);
    else Object.assign(open, { to: later(open.to, reading.to), parts: open.parts.concat(reading.parts) });
  }
  return merged;
}
