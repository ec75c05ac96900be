// Settings of Node itself, made from inside so that plain `node <bin>` behaves the same. The library makes none.
import { setFlagsFromString } from 'node:v8';

/** V8's flags are no stable interface, so they are set only on the releases of Node that the tests run on. */
const TESTED_NODE_RELEASES = [20, 24];

// Rows outlive a scavenge while they wait for a sync, and V8 would then allocate all later ones as long-lived.
const AGENT_FLAGS = ['--no-allocation-site-pretenuring'];
// By default the heap may grow to four times what is in use before it is collected.
const ROW_READER_FLAGS = ['--heap-growing-percent=25'];

/** By command. `scripts/bench/savings.js` measures what each flag gains. */
const V8_FLAGS = new Map([
  ['run', AGENT_FLAGS],
  ['logs', ROW_READER_FLAGS],
  ['events', ROW_READER_FLAGS],
  ['counters', ROW_READER_FLAGS],
]);

export function v8FlagsFor(command: string, nodeVersion: string, tuning = ''): readonly string[] {
  if (tuning.trim().toLowerCase() === 'off' || !TESTED_NODE_RELEASES.includes(parseInt(nodeVersion)))
    return [];
  return V8_FLAGS.get(command) ?? [];
}

/** Call it once, before anything else is loaded. */
export function prepareRuntime(command = ''): void {
  // Node sizes its pool of threads for files once, at its first use. With the usual four, two hung folders would leave
  // none for the others. An idle thread costs a few KB.
  if (command === 'run') process.env.UV_THREADPOOL_SIZE ??= '32';
  for (const flag of v8FlagsFor(command, process.versions.node, process.env.MONAGENT_TUNING))
    setFlagsFromString(flag);
}
