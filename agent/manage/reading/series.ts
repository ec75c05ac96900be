import { type Identity, identityPath } from '../../wad/identity.js';
import { byName, identityOf } from '../scope.js';
import type { CounterRow } from './rows.js';

/** One sample, or several neighbours taken together. */
export interface SeriesPoint {
  /** Of its first sample. */
  timeMs: number;
  count: number;
  min: number;
  mean: number;
  max: number;
}

/** One counter of one instance. The figures are those of all its samples. */
export interface CounterSeries extends Identity, Omit<SeriesPoint, 'timeMs'> {
  name: string;
  last: number;
  points: SeriesPoint[];
  /** The length of its windows, when it was read from roll-ups. */
  rollUpSeconds?: number;
}

/** A sample, or a window of them. */
export interface Samples extends Identity {
  name: string;
  point: SeriesPoint;
  last: number;
}

const MOST_POINTS = 500;
/** Doubling it comes to an hour exactly. */
const FIRST_STEP_MS = 3_600_000 / 1024;

function pointOf({ time, value }: CounterRow): SeriesPoint {
  return { timeMs: Date.parse(time), count: 1, min: value, mean: value, max: value };
}

/** Groups samples for plotting. Neighbours are merged to stay within `mostPoints`, which keeps every peak. */
export async function toSeries(
  rows: AsyncIterable<CounterRow> | Iterable<CounterRow>,
  mostPoints = MOST_POINTS,
): Promise<CounterSeries[]> {
  const all = new Map<string, { row: CounterRow; points: SeriesPoint[]; perPoint: number }>();
  for await (const row of rows) {
    if (!Number.isFinite(row.value)) continue;
    const key = `${identityPath(row)}/${row.name}`;
    const series = all.get(key) ?? { row, points: [], perPoint: 1 };
    all.set(key, Object.assign(series, { row }));
    const point = pointOf(row);
    const open = series.points.at(-1);
    if (open && open.count < series.perPoint) Object.assign(open, merge(open, point));
    else series.points.push(point);
    if (series.points.length > mostPoints) {
      series.points = series.points.flatMap((each, i, points) => (i % 2 ? [] : merge(each, points[i + 1])));
      series.perPoint *= 2;
    }
  }
  return [...all.values()].map(({ row, points }) => summarise(row, row.value, points)).sort(inPlotOrder);
}

/** Like `toSeries`, for samples and windows that come in any order. A point is what fell in one step of time. */
export class SeriesSet {
  private readonly all = new Map<
    string,
    { latest: Samples; stepMs: number; points: Map<number, SeriesPoint>; rollUpSeconds?: number }
  >();

  addSample(row: CounterRow): void {
    this.add({ ...identityOf(row), name: row.name, point: pointOf(row), last: row.value });
  }

  add(samples: Samples, rollUpSeconds?: number): void {
    const { point } = samples;
    if (!(point.count > 0 && [point.min, point.mean, point.max].every(Number.isFinite))) return;
    const key = `${identityPath(samples)}/${samples.name}`;
    const series = this.all.get(key) ?? {
      latest: samples,
      stepMs: FIRST_STEP_MS,
      points: new Map<number, SeriesPoint>(),
      rollUpSeconds,
    };
    this.all.set(key, series);
    if (point.timeMs > series.latest.point.timeMs) series.latest = samples;
    if (rollUpSeconds) series.rollUpSeconds = rollUpSeconds;
    const place = (each: SeriesPoint): void => {
      const step = Math.floor(each.timeMs / series.stepMs);
      series.points.set(step, merge(each, series.points.get(step)));
    };
    place(point);
    // Samples between windows are taken together as the windows are, so that the line has one grain.
    while (series.points.size > MOST_POINTS || 2 * series.stepMs <= (series.rollUpSeconds ?? 0) * 1000) {
      const finer = [...series.points.values()];
      series.points.clear();
      series.stepMs *= 2;
      finer.forEach(place);
    }
  }

  finish(others: CounterSeries[] = []): CounterSeries[] {
    const own = [...this.all.values()].map(({ latest, points, rollUpSeconds }) => {
      const ordered = [...points.values()].sort((a, b) => a.timeMs - b.timeMs);
      return { ...summarise(latest, latest.last, ordered), rollUpSeconds };
    });
    return [...own, ...others].sort(inPlotOrder);
  }
}

function summarise(owner: Identity & { name: string }, last: number, points: SeriesPoint[]): CounterSeries {
  const { timeMs, ...figures } = points.reduce(merge);
  return { ...identityOf(owner), name: owner.name, ...figures, last, points };
}

function inPlotOrder(a: CounterSeries, b: CounterSeries): number {
  return a.name.localeCompare(b.name, 'en') || byName(a, b);
}

function merge(a: SeriesPoint, b: SeriesPoint | undefined): SeriesPoint {
  if (!b) return a;
  const count = a.count + b.count;
  const mean = a.mean + ((b.mean - a.mean) * b.count) / count;
  const timeMs = Math.min(a.timeMs, b.timeMs);
  return { timeMs, count, min: Math.min(a.min, b.min), mean, max: Math.max(a.max, b.max) };
}
