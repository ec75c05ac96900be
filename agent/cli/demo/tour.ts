import { setTimeout as delay } from 'node:timers/promises';
import type { Fleet, LogRow } from '../../manage/index.js';
import { print } from '../output.js';
import { DEMO_DEPLOYMENT } from './instance.js';

const PATIENCE_MS = 60_000;
const everyone = { deployment: DEMO_DEPLOYMENT };
const web = { ...everyone, role: 'Web' };
const worker = { ...everyone, role: 'Worker' };

function show(rows: readonly LogRow[]): void {
  print(
    ...rows.map(
      ({ time, instance, level, message }) =>
        `   ${time.slice(11, 23)}  ${instance.padEnd(11)}  ${level.padEnd(11)}  ${message}`,
    ),
  );
}

/** Tells an incident, with every row read back from storage. */
export async function giveTour(fleet: Fleet, signal: AbortSignal): Promise<void> {
  async function waitFor<T>(what: string, look: () => Promise<T[]>, count: number): Promise<T[]> {
    for (
      const deadlineMs = performance.now() + PATIENCE_MS;
      performance.now() < deadlineMs;
      await delay(200, undefined, { signal })
    ) {
      const found = await look();
      if (found.length >= count) return found;
    }
    throw new Error(`the demo gave up waiting for ${what}`);
  }
  async function rows(scope: object, isWanted: (row: LogRow) => boolean): Promise<LogRow[]> {
    const found: LogRow[] = [];
    for await (const row of fleet.logs({ ...scope, signal })) if (isWanted(row)) found.push(row);
    return found;
  }

  print('', '1. Scheduled transfer. Every level is kept on disk; warnings and worse go to WADLogsTable:');
  for (const scope of [web, worker])
    show((await waitFor(`the first rows of ${scope.role}`, () => rows(scope, () => true), 1)).slice(0, 2));

  print('', '2. Remote configuration. Setting logs.levelFilter=Information in the control blob of Web:');
  await waitFor('both control blobs', () => fleet.listInstances(everyone, { signal }), 2);
  await fleet.setConfiguration(web, { values: { 'logs.levelFilter': 'Information' } }, { signal });
  show((await waitFor('the change', () => rows(web, ({ level }) => level === 'Information'), 1)).slice(0, 3));

  print(
    '',
    '3. On-demand transfer. Why did that payment fail? Asking Worker for the Verbose lines before it:',
  );
  const [failure] = await waitFor('an error', () => rows(worker, ({ level }) => level === 'Error'), 1);
  const range = { from: '1m', to: failure?.time };
  const [result] = await fleet.transfer(worker, 'Logs', {
    ...range,
    notificationQueueName: 'demo-transfers',
    wait: true,
    timeoutMs: PATIENCE_MS,
    signal,
  });
  if (result?.state !== 'done') throw new Error(`the on-demand transfer ended as ${result?.state}`);
  show(await rows({ ...worker, ...range }, () => true));
  print(`   Announced on the queue demo-transfers: request ${result.requestId}, ${result.itemCount} rows.`);

  const order = 'order 1001';
  print(
    '',
    `4. Search. Each instance looks through its own disk, and sends only what matches:`,
    `   $ monagent search "${order}"`,
  );
  const found = await fleet.search(everyone, order, { timeoutMs: PATIENCE_MS, signal });
  const unanswered = found.instances.find(({ state }) => state !== 'done');
  if (unanswered) throw new Error(`the search of ${unanswered.instance} ended as ${unanswered.state}`);
  show(found.rows);
}
