// NaN stands for "not known" throughout. It passes through any formula, and a value of NaN makes no row.
import type { CounterName, CounterPath } from './counter-path.js';
import type { Snapshot } from './snapshot.js';

/** What a counter's formula is given. */
export interface Interval<Figure extends string> {
  now(this: void, figure: Figure): number;
  /** Since the last sample. Not known at the first, nor when the figure has gone backwards. */
  gain(this: void, figure: Figure): number;
  seconds: number;
}

export type Formula<Figure extends string> = (interval: Interval<Figure>) => number;

export interface CounterDefinition<Figure extends string = string> {
  name: string;
  /** As `monagent counters --meanings` prints it. */
  meaning: string;
  value(this: void, interval: Interval<Figure>): number;
}

export interface Instance<Figure extends string = string> {
  /** Undefined for the only instance of an object such as Memory. */
  name?: string;
  /** What tells it from a later instance of the same name. */
  id?: string;
  /** It answers only to its own name. Wildcards and totals leave it out. */
  isAlias?: boolean;
  /** It was asked for some of its figures, and has not answered. */
  isSilent?: boolean;
  /** A function is called only if a counter needs it, so it can give a present value but no gain. */
  figures: { [Key in Figure]?: number | (() => number) };
}

export interface CounterObject<Figure extends string = string> {
  name: string;
  /** The names of the instances that stand for all the others together. */
  totals?: readonly string[];
  counters: readonly CounterDefinition<Figure>[];
  read(this: void, snapshot: Snapshot): Instance<Figure>[] | Promise<Instance<Figure>[]>;
  /** Further instances, which are read only for whoever names them. The names are in lower case. */
  readNamed?(this: void, snapshot: Snapshot, names: ReadonlySet<string>): Promise<Instance<Figure>[]>;
}

export interface Reading extends CounterName {
  value: number;
}

/** An object's instances at one moment. */
export interface Observation {
  monotonicMs: number;
  instances: Map<string | undefined, Instance>;
  silent: Instance[];
}

export const TOTAL = '_Total';

export function counter<Figure extends string>(
  name: string,
  meaning: string,
  value: Formula<Figure>,
): CounterDefinition<Figure> {
  return { name, meaning, value };
}

export function present<Figure extends string>(figure: Figure, unit = 1): Formula<Figure> {
  return ({ now }) => Math.floor(now(figure) / unit);
}

export function perSecond<Figure extends string>(...figures: Figure[]): Formula<Figure> {
  return ({ gain, seconds }) => figures.reduce((sum, figure) => sum + gain(figure), 0) / seconds;
}

/** Windows writes brackets and separators in an instance's name this way, so that a path stays readable. */
export function instanceName(name: string): string {
  return name
    .replaceAll('(', '[')
    .replaceAll(')', ']')
    .replace(/[\\#*"\p{Cc}]/gu, '_');
}

export async function observe(
  object: CounterObject,
  snapshot: Snapshot,
  named: ReadonlySet<string> = new Set(),
): Promise<Observation> {
  const all = [...(await snapshot.once(object.read)), ...((await object.readNamed?.(snapshot, named)) ?? [])];
  const instances: Observation['instances'] = new Map();
  for (const each of all) instances.set(each.id ?? each.name, each);
  return { monotonicMs: snapshot.monotonicMs, instances, silent: all.filter(({ isSilent }) => isSilent) };
}

/** A reading for each of the object's counters, in each instance that the path covers. */
export function evaluate(
  object: CounterObject,
  path: CounterPath,
  current: Observation,
  baseline: Observation | undefined,
): Reading[] {
  const seconds = (current.monotonicMs - (baseline?.monotonicMs ?? NaN)) / 1000;
  const readings: Reading[] = [];
  const add = (instance: string | undefined, parts: Instance[], isAlias?: boolean): void => {
    const interval: Interval<string> = {
      seconds,
      now: (figure) => parts.reduce((sum, part) => plusKnown(sum, figureOf(part, figure)), NaN),
      gain: (figure) => gainOf(parts, figure, baseline),
    };
    for (const { name, value } of object.counters)
      readings.push({ object: object.name, instance, counter: name, isAlias, value: value(interval) });
  };

  const all = [...current.instances.values()];
  for (const each of all)
    if (path.coversInstance(each.name, each.isAlias)) add(each.name, [each], each.isAlias);
  for (const total of object.totals ?? []) {
    if (all.length > 0 && path.coversInstance(total))
      add(
        total,
        all.filter(({ isAlias }) => !isAlias),
      );
  }
  return readings;
}

function gainOf(parts: Instance[], figure: string, baseline: Observation | undefined): number {
  let sum = NaN;
  for (const part of parts) {
    // An instance that has come or gone must not look like a jump in the total.
    const earlier = baseline?.instances.get(part.id ?? part.name);
    const gain = earlier ? figureOf(part, figure) - figureOf(earlier, figure) : NaN;
    if (gain < 0) return NaN;
    sum = plusKnown(sum, gain);
  }
  return sum;
}

function figureOf({ figures }: Instance, figure: string): number {
  const value = figures[figure] ?? NaN;
  return typeof value === 'number' ? value : value();
}

/** Not known only when neither is. */
function plusKnown(a: number, b: number): number {
  if (Number.isNaN(a)) return b;
  return Number.isNaN(b) ? a : a + b;
}

/** Where this host's own counters come from. */
export interface HostCounters {
  objects: readonly CounterObject[];
  /** The folder that holds `proc` and `sys`. */
  root?: string;
  /** The program that reads them on Windows. */
  typeperf?: string;
  close?(): Promise<void>;
}
