import { expect, it } from 'vitest';
import { LogIntake } from '../../../agent/sources/logs/log-intake.js';
import { logsRoute } from '../../../agent/sources/logs/logs-route.js';
import { otlpLogsRoute } from '../../../agent/sources/otlp/logs-route.js';
import { Turns } from '../../../agent/sources/syslog/turns.js';
import { systemClock } from '../../../agent/support/clock.js';

// This buffer never waits for a disk, so only the reading itself can let anything else run.
const intake = new LogIntake({ append: async () => undefined, countRejected() {} } as any);
const [logs, otlp] = [logsRoute(intake, systemClock), otlpLogsRoute(intake, systemClock)];
const many = (item: string) => Array(200_000).fill(item).join();

/** Which ends first: the large work, or a small request that comes in the event loop's next turn. */
function firstDone(large: () => unknown) {
  const small = new Promise(setImmediate).then(() => logs({ headers: {}, body: Buffer.from('a') }));
  return Promise.race([small.then(() => 'small'), Promise.resolve(large()).then(() => 'large')]);
}

it.each([
  ['bad lines', logs, 'json', '{"level":0}\n'.repeat(100_000)],
  ['tiny lines', logs, 'json', 'a\n'.repeat(300_000)],
  ['one array', logs, 'json', `[${many('{}')}]`],
  ['OTLP in JSON', otlp, 'json', `{"resourceLogs":[${many('{}')}]}`],
  ['OTLP in protobuf', otlp, 'x-protobuf', '\n\0'.repeat(200_000)],
])('answers a small request while it reads a large one of %s', async (_name, route, type, text) => {
  let reply;
  const request = { headers: { 'content-type': `application/${type}` }, body: Buffer.from(text) };
  expect(await firstDone(() => (reply = route(request)))).toBe('small');
  expect(await reply).toMatchObject({ status: 200 });
});

it('answers a small request while many syslog connections have work waiting', async () => {
  const turns = new Turns();
  const work = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  expect(await firstDone(() => Promise.all(Array.from({ length: 8 }, () => turns.take(work))))).toBe('small');
});
