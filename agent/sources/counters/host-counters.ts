import type { SkippedEntry } from '../../config/directory-plan.js';
import type { CounterConfiguration } from '../../config/model.js';
import { windowsProgram } from '../child-output.js';
import { explainAbsence, isMeasured, listCounters, objectFor } from './catalogue.js';
import { type HostCounters, observe } from './counter-object.js';
import { readRequests } from './counter-requests.js';
import { LINUX_OBJECTS } from './linux/objects.js';
import { Snapshot } from './snapshot.js';
import { listWindowsCounters } from './typeperf-names.js';

export async function hostCounters(): Promise<HostCounters> {
  if (process.platform === 'linux') return { objects: LINUX_OBJECTS };
  if (process.platform === 'win32') return { objects: [], typeperf: windowsProgram('typeperf') };
  return (await import('./portable-objects.js')).portableCounters();
}

export async function availableCounters({ objects, root, typeperf }: HostCounters): Promise<string[]> {
  if (typeperf === undefined) return listCounters(objects, new Snapshot(0, root));
  return listWindowsCounters(typeperf);
}

// The processes that host a role on Windows. Any other may just not be running yet.
const WINDOWS_PROCESS = /^(WaWorkerHost|WaIISHost|WaWebHost|w3wp)(#\d+)?$/i;

/** The counters that would have no rows on this host unless an application supplied them. */
export async function checkCounters(
  counters: readonly CounterConfiguration[],
  { objects, root, typeperf }: HostCounters,
): Promise<SkippedEntry[]> {
  const { requests, malformed: skipped } = readRequests(counters);
  // Only Windows knows its counters, and it is asked when the agent runs.
  if (typeperf !== undefined) return skipped;
  const snapshot = new Snapshot(0, root);
  for (const request of requests) {
    const { path } = request;
    const object = objectFor(path, objects);
    if (object?.name === 'Process' && path.instance && !WINDOWS_PROCESS.test(path.instance)) continue;
    const observation =
      object && (await observe(object, snapshot, new Set([path.instance?.toLowerCase() ?? ''])));
    if (!observation || !isMeasured(object, path, observation))
      skipped.push({ entry: request.specifier, message: explainAbsence(request, objects, observation) });
  }
  return skipped;
}
