import { Breather } from '../../support/breather.js';
import { quote } from '../../support/errors.js';
import { nextWholeSecond } from '../../support/periodic.js';
import type { CounterSample } from '../../wad/records.js';
import type { Ticks } from '../../wad/ticks.js';
import { explainAbsence, isMeasured, objectFor } from './catalogue.js';
import { type CounterObject, evaluate, type Observation, observe, type Reading } from './counter-object.js';
import { type CounterName, formatCounterName } from './counter-path.js';
import { type CounterRequest, Owners } from './counter-requests.js';
import type { Snapshot } from './snapshot.js';
import type { SuppliedCounters } from './supplied-counters.js';

/** Counters that reach the buffer by another way. */
export interface NativeCounters {
  has(name: CounterName): boolean;
  /** True also while that is not yet known. */
  maySupply(request: CounterRequest): boolean;
}

interface Progress {
  object: CounterObject | undefined;
  dueMs: number;
  baseline?: Observation;
  warning?: string;
  /** An instance that it covers, and that did not answer the last time. */
  silent?: string;
}

// A timer may fire a little early.
const SLACK_MS = 20;
export const MOST_READINGS = 10_000;

/** Knows which counters are due, and turns a snapshot into their samples. It has no timer of its own. */
export class Sampler {
  private requests: readonly CounterRequest[] = [];
  private owners = new Owners([]);
  /** The instances that the requests name in full, in lower case. */
  private named = new Set<string>();
  private progress = new Map<string, Progress>();

  constructor(
    private readonly objects: readonly CounterObject[],
    private readonly supplied: SuppliedCounters,
    private readonly native?: NativeCounters,
  ) {}

  /** An unchanged request keeps its baseline and its turn. A new one starts on the ticks that all share. */
  configure(requests: readonly CounterRequest[], nowMs: number): void {
    const dueMs = nextWholeSecond(nowMs);
    this.requests = requests;
    this.owners = new Owners(requests);
    this.named = new Set(requests.flatMap(({ path }) => path.instance?.toLowerCase() ?? []));
    this.progress = new Map(
      requests.map(({ id, path }) => [
        id,
        this.progress.get(id) ?? { dueMs, object: objectFor(path, this.objects) },
      ]),
    );
  }

  get nextDueMs(): number {
    return [...this.progress.values()].reduce((soonest, { dueMs }) => Math.min(soonest, dueMs), Infinity);
  }

  get warnings(): string[] {
    return [...this.progress.values()].flatMap(({ warning, silent }) =>
      silent
        ? `${silent} does not answer, so its space is not sampled. Check its disk or mount.`
        : (warning ?? []),
    );
  }

  async sample(snapshot: Snapshot, time: Ticks): Promise<CounterSample[]> {
    const { requests, owners, named, progress: progressById } = this;
    const nowMs = snapshot.monotonicMs + SLACK_MS;
    const samples: CounterSample[] = [];
    const observations = new Map<string, Observation>();
    const breather = new Breather();
    let room = MOST_READINGS;
    for (const request of requests) {
      const { id, path, periodMs, specifier } = request;
      const progress = progressById.get(id)!;
      if (progress.dueMs > nowMs) continue;
      if (breather.isDue) await breather.take();
      // A missed turn is not made up for.
      progress.dueMs += (Math.floor((nowMs - progress.dueMs) / periodMs) + 1) * periodMs;
      const { object } = progress;
      if (object && room > 0 && !observations.has(object.name))
        observations.set(object.name, await observe(object, snapshot, named));
      const readings =
        room > 0 ? this.read(request, progress, object && observations.get(object.name)) : undefined;
      if (!readings || readings.length > room)
        progress.warning = `The counter ${quote(specifier)} is cut short: at most ${MOST_READINGS} values are taken at once. Use fewer wildcards.`;
      for (const reading of readings?.slice(0, room) ?? []) {
        if (owners.isOwner(request, reading))
          samples.push({ time, name: path.spell(reading), value: reading.value });
      }
      room -= readings?.length ?? 0;
    }
    return samples;
  }

  private read(request: CounterRequest, progress: Progress, observation: Observation | undefined): Reading[] {
    const { path, periodMs } = request;
    const { object } = progress;
    const measured = object && observation ? evaluate(object, path, observation, progress.baseline) : [];
    progress.baseline = observation;

    const known = measured.filter(({ value }) => Number.isFinite(value));
    const readings = this.withSupplied(known, this.supplied.fresh(path, periodMs));
    const isExpected =
      readings.length > 0 ||
      this.native?.maySupply(request) ||
      (object && observation && isMeasured(object, path, observation));
    // The first explanation stands, so that it is reported once.
    progress.warning = isExpected
      ? undefined
      : (progress.warning ?? explainAbsence(request, this.objects, observation));
    progress.silent = observation?.silent.find(({ name, isAlias }) =>
      path.coversInstance(name, isAlias),
    )?.name;
    return readings;
  }

  /** What the host measures, an application cannot replace. */
  private withSupplied(measured: Reading[], supplied: Reading[]): Reading[] {
    if (supplied.length === 0) return measured;
    const key = (name: CounterName): string => formatCounterName(name).toLowerCase();
    const taken = new Set(measured.map(key));
    return measured.concat(supplied.filter((each) => !taken.has(key(each)) && !this.native?.has(each)));
  }
}
