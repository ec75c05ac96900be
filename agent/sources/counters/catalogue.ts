// What this host can measure, and why it cannot measure the rest.
import { quote } from '../../support/errors.js';
import { didYouMean } from '../../support/suggest.js';
import { type CounterObject, evaluate, type Observation, observe } from './counter-object.js';
import { CounterPath, formatCounterName } from './counter-path.js';
import type { CounterRequest } from './counter-requests.js';
import type { Snapshot } from './snapshot.js';

const MOST_INSTANCES_NAMED = 8;
const SUPPLY_IT = 'It has no rows unless an application sends it to POST /counters.';

/** The object that the path names, with only the counters that it covers. Undefined if that leaves none. */
export function objectFor(path: CounterPath, objects: readonly CounterObject[]): CounterObject | undefined {
  const object = objects.find(({ name }) => path.coversObject(name));
  const counters = object?.counters.filter(({ name }) => path.coversCounter(name)) ?? [];
  return object && counters.length > 0 ? { ...object, counters } : undefined;
}

/** Whether the host has any value for the path, or will have once there is a baseline. */
export function isMeasured(object: CounterObject, path: CounterPath, observation: Observation): boolean {
  // Only the instances that it covers are looked at, since there may be thousands of paths and of processes.
  const isTotal = object.totals?.some((total) => path.coversInstance(total));
  const covered = [...observation.instances].filter(
    ([, each]) => isTotal || path.coversInstance(each.name, each.isAlias),
  );
  const instances = covered.map(([id, { figures }]) => {
    const zeros = Object.fromEntries(Object.keys(figures).map((figure) => [figure, 0]));
    return [id, { figures: zeros }] as const;
  });
  const atBoot = { monotonicMs: observation.monotonicMs - 1, instances: new Map(instances), silent: [] };
  return evaluate(object, path, observation, atBoot).some(({ value }) => Number.isFinite(value));
}

export function explainAbsence(
  { specifier, path }: CounterRequest,
  objects: readonly CounterObject[],
  observation: Observation | undefined,
): string {
  const start = `The counter ${quote(specifier)}`;
  const object = objectFor(path, objects);
  if (!object || !observation)
    return `${start} is not measured on this host. ${SUPPLY_IT}${suggest(path, objects)}`;

  const names = [...(object.totals ?? []), ...Array.from(observation.instances.values(), ({ name }) => name)];
  if (observation.instances.size === 0 || names.some((name) => path.coversInstance(name)))
    return `${start} has no value on this host. ${SUPPLY_IT}`;
  if (names.includes(undefined))
    return `${start} has no rows, as ${object.name} has no instances. Leave out the brackets.`;
  if (path.instance === undefined)
    return `${start} has no rows, as it names no instance. Write ${formatCounterName({ ...path, instance: '*' })}.`;
  if (object.name === 'Process') return `${start} has no rows while no process has that name.`;
  const listed = names.slice(0, MOST_INSTANCES_NAMED).join(', ');
  return `${start} has no rows while there is no such instance. This host has ${listed}${names.length > MOST_INSTANCES_NAMED ? ' and more' : ''}.`;
}

/** Every counter that has a value here, written as `typeperf -q` writes it. */
export async function listCounters(objects: readonly CounterObject[], snapshot: Snapshot): Promise<string[]> {
  const listed: string[] = [];
  for (const object of objects) {
    const observation = await observe(object, snapshot);
    const instance = observation.instances.has(undefined) ? undefined : '*';
    for (const counter of object.counters) {
      const written = formatCounterName({ object: object.name, instance, counter: counter.name });
      const path = CounterPath.parse(written) as CounterPath;
      if (isMeasured({ ...object, counters: [counter] }, path, observation)) listed.push(written);
    }
  }
  return listed;
}

function suggest(path: CounterPath, objects: readonly CounterObject[]): string {
  const object = objects.find(({ name }) => path.coversObject(name));
  const [word, candidates] = object ? [path.counter, object.counters] : [path.object, objects];
  // Only a slip of the keyboard: ".NET CLR Memory" does not mean Memory.
  const similar = candidates
    .map(({ name }) => name)
    .filter((name) => Math.abs(name.length - word.length) <= 2);
  return didYouMean(word, similar);
}
