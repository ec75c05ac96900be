// V8's defaults spend memory freely. These are set from inside, so that plain `node <bin>` behaves the same.
import { setFlagsFromString } from 'node:v8';
import { holdBackCompilers } from './compilers.js';

export function tuneForAgent(): void {
  // Node sizes its pool of threads for files once, at its first use. With the usual four, two hung folders would leave
  // none for the others. An idle thread costs a few KB.
  process.env.UV_THREADPOOL_SIZE ??= '32';
  holdBackCompilers();
  // By default the heap may grow to four times what is in use before it is collected.
  setFlagsFromString('--heap-growing-percent=100');
  // Rows outlive a scavenge while they wait for a sync, and V8 would then allocate all later ones as long-lived.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Scavenges are short, so waking other threads for them costs more CPU than it saves.
  setFlagsFromString('--no-parallel-scavenge');
}

/** For a command that streams rows. */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=25');
}
