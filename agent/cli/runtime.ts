// V8's defaults spend memory freely. These are set from inside, so that plain `node <bin>` behaves the same.
import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { MIB } from '../support/bytes.js';
import { setMode } from './quiet-mode.js';

/** The young generation doubles, so this stops it at 8 MB. It has two halves of that size, and more saves no CPU. */
const YOUNG_GROWS_BELOW_BYTES = 6 * MIB;

export function tuneForAgent(): void {
  // Node sizes its pool of threads for files once, at its first use. With the usual four, two hung folders would leave
  // none for the others. An idle thread costs a few KB.
  process.env.UV_THREADPOOL_SIZE ??= '32';
  setMode('quiet');
  // By default the heap may grow to four times what is in use before it is collected.
  setFlagsFromString('--heap-growing-percent=100');
  // Rows outlive a scavenge while they wait for a sync, and V8 would then allocate all later ones as long-lived.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Scavenges are short, so waking other threads for them costs more CPU than it saves.
  setFlagsFromString('--no-parallel-scavenge');
  limitYoungGeneration();
}

/** V8 reads a limit for it only at start-up, but reads the factor that it grows by each time. */
function limitYoungGeneration(): void {
  let mayGrow = true;
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    const isSmall = !young || young.space_used_size + young.space_available_size < YOUNG_GROWS_BELOW_BYTES;
    if (isSmall !== mayGrow) setFlagsFromString(`--semi-space-growth-factor=${isSmall ? 2 : 1}`);
    mayGrow = isSmall;
  }).observe({ type: 'gc' });
}

/** For a command that streams rows. */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=25');
}
