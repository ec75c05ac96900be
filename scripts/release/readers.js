// The release is killed in the middle of a tailed file, with a sink that is behind and a roll-up that is open.
// Today's agent must finish all three, with no line or sample missing or repeated.
import { TableClient, TableServiceClient } from '@azure/data-tables';
import { once } from 'node:events';
import { appendFileSync, renameSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { changedValues, settlesAt } from './compare.js';
import { gateTo } from './gate.js';
import { newFolder } from './versions.js';

const SCOPE = ['--deployment', 'readers'];
const LOOPBACK = { allowInsecureConnection: true };

/** An OTLP receiver that notes the number of each line, and answers 503 while it is not open. */
async function startSink() {
  const sink = { isOpen: true, lines: [] };
  const server = createServer(async (request, reply) => {
    const sent = await buffer(request).catch(() => undefined);
    if (!sent || !sink.isOpen) return void reply.writeHead(503).end();
    const body = request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
    for (const [, number] of body.toString('latin1').matchAll(/ERROR line (\d)/g))
      sink.lines.push(Number(number));
    reply.writeHead(200, { 'Content-Type': 'application/x-protobuf' }).end();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return Object.assign(sink, { endpoint: `http://127.0.0.1:${server.address().port}` });
}

function postGauge(agent, timeMs, asDouble) {
  const metric = {
    name: '\\Shop\\Orders',
    gauge: { dataPoints: [{ timeUnixNano: `${timeMs}000000`, asDouble }] },
  };
  const body = JSON.stringify({ resourceMetrics: [{ scopeMetrics: [{ metrics: [metric] }] }] });
  return agent.request('POST', '/v1/metrics', body, { 'Content-Type': 'application/json' });
}

async function rolledUp(connectionString) {
  const rows = [];
  for await (const { name } of TableServiceClient.fromConnectionString(
    connectionString,
    LOOPBACK,
  ).listTables()) {
    if (!name.startsWith('WADMetrics')) continue;
    for await (const row of TableClient.fromConnectionString(connectionString, name, LOOPBACK).listEntities())
      rows.push(row);
  }
  return rows;
}

export async function checkReaders({ release, today, azurite, broken }) {
  const [gate, sink, { connectionString }] = [await gateTo(azurite), await startSink(), azurite];
  const log = join(newFolder(), 'shop.log');
  const writeLine = (number) => appendFileSync(log, `{"level":"error","message":"ERROR line ${number}"}\n`);
  const sampledAtMs = Date.now();
  const old = release.agent('one', gate.connectionString).configure(
    `<Logs scheduledTransferPeriod="PT1S" sinks="otel"><File path="${log}" from="start" /></Logs>
    <Metrics resourceId="/subscriptions/readers"><MetricAggregation scheduledTransferPeriod="P1D" /></Metrics>
    <SinksConfig><Sink name="otel"><Otlp endpoint="${sink.endpoint}" /></Sink></SinksConfig>`,
  );

  writeLine(1);
  await old.start(SCOPE);
  await postGauge(old, sampledAtMs, 1);
  await settlesAt('the release', () => old.status(), {
    buffers: { logs: { sent: 1 } },
    sinks: [{ sent: 1 }],
  });
  // An orderly stop saves every cursor, and writes the open window as it stands.
  await old.stop();
  gate.shut();
  sink.isOpen = false;
  writeLine(2);
  await old.start(SCOPE);
  await postGauge(old, sampledAtMs, 2);
  await settlesAt('the release', () => old.status(), {
    buffers: { logs: { accepted: 2 } },
    sinks: [{ waiting: 1 }],
  });
  await old.stop('SIGKILL');
  changedValues(
    "the release's open window",
    [{ Count: 1 }, { Count: 1 }],
    await rolledUp(connectionString),
  ).forEach(broken);

  writeLine(3);
  renameSync(log, `${log}.1`);
  writeLine(4);
  [gate.isOpen, sink.isOpen] = [true, true];
  const agent = today.agent('one', gate.connectionString, old.folder);
  await agent.start(SCOPE);
  await postGauge(agent, sampledAtMs, 4);
  await settlesAt('after the upgrade, status', () => agent.status(), {
    buffers: { logs: { accepted: 4, sent: 4, dropped: 0 } },
    sinks: [{ sent: 4, waiting: 0, dropped: 0 }],
  });
  await agent.stop();

  const stored = await today.json(['logs', ...SCOPE], connectionString);
  const window = { Count: 3, Total: 7, Minimum: 1, Maximum: 4 };
  [
    ...changedValues(
      'the lines in the table',
      [1, 2, 3, 4],
      stored.map(({ message }) => Number(message.at(-1))).sort(),
    ),
    ...changedValues('the lines at the sink', [1, 2, 3, 4], sink.lines.toSorted()),
    ...changedValues('the finished window', [window, window], await rolledUp(connectionString)),
  ].forEach(broken);
}
