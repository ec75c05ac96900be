// The running sums of counters, by window. There is no I/O here.
import { type Identity, identityPath } from '../../wad/identity.js';
import type { BufferedRow } from '../../wad/keys.js';
import type { Aggregate } from '../../wad/metrics.js';

/** `lastAt` is the time of `last`, in ticks from the window's start. */
type Sums = [count: number, total: number, minimum: number, maximum: number, last: number, lastAt: number];

export interface SavedWindow {
  identity: Identity;
  periodMinutes: number;
  /** Whole minutes since 0001-01-01. */
  startMinute: number;
  counters: [name: string, sums: Sums][];
}

export interface Sample extends Pick<BufferedRow, 'minute' | 'tickInMinute'> {
  identity: Identity;
  name: string;
  value: number;
}

const TICKS_PER_MINUTE = 600_000_000;

/** Undefined for a value that cannot be summed. */
export function readSample({
  bytes,
  start,
  end,
  minute,
  tickInMinute,
  origin,
}: BufferedRow): Sample | undefined {
  const { CounterName: name, CounterValue: value } = JSON.parse(
    `{${bytes.toString('utf8', start, end)}}`,
  ) as {
    CounterName: string;
    CounterValue: number | string;
  };
  return typeof value === 'number'
    ? { identity: origin.identity, name, value, minute, tickInMinute }
    : undefined;
}

export function startOf(minute: number, periodMinutes: number): number {
  return minute - (minute % periodMinutes);
}

export function windowKey(identity: Identity, periodMinutes: number, minute: number): string {
  return `${periodMinutes} ${startOf(minute, periodMinutes)} ${identityPath(identity)}`;
}

/** One instance's counters over one period. */
export class SampleWindow {
  readonly identity: Identity;
  readonly periodMinutes: number;
  readonly startMinute: number;
  /** How many samples it holds, of all counters. */
  samples = 0;
  private readonly counters: Map<string, Sums>;

  constructor(saved: SavedWindow) {
    ({ identity: this.identity, periodMinutes: this.periodMinutes, startMinute: this.startMinute } = saved);
    this.counters = new Map(saved.counters);
    for (const [count] of this.counters.values()) this.samples += count;
  }

  static around({ identity, minute }: Sample, periodMinutes: number): SampleWindow {
    return new SampleWindow({
      identity,
      periodMinutes,
      startMinute: startOf(minute, periodMinutes),
      counters: [],
    });
  }

  get key(): string {
    return windowKey(this.identity, this.periodMinutes, this.startMinute);
  }

  get counterCount(): number {
    return this.counters.size;
  }

  covers(minute: number): boolean {
    return startOf(minute, this.periodMinutes) === this.startMinute;
  }

  add({ name, value, minute, tickInMinute }: Sample): void {
    const at = (minute - this.startMinute) * TICKS_PER_MINUTE + tickInMinute;
    const [count, total, minimum, maximum, last, lastAt] = this.counters.get(name) ?? [
      0,
      0,
      value,
      value,
      value,
      at,
    ];
    this.counters.set(name, [
      count + 1,
      // JSON has no infinity.
      Math.max(-Number.MAX_VALUE, Math.min(Number.MAX_VALUE, total + value)),
      Math.min(minimum, value),
      Math.max(maximum, value),
      at >= lastAt ? value : last,
      Math.max(at, lastAt),
    ]);
    this.samples++;
  }

  aggregates(): Aggregate[] {
    return Array.from(this.counters, ([CounterName, [Count, Total, Minimum, Maximum, Last]]) => ({
      ...{ CounterName, Count, Total, Minimum, Maximum, Last },
      Average: Total / Count,
    }));
  }

  toSaved(): SavedWindow {
    const { identity, periodMinutes, startMinute } = this;
    return { identity, periodMinutes, startMinute, counters: [...this.counters] };
  }
}
