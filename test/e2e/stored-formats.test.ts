// test/fixtures/format-1 is the data directory of an agent that was killed during an outage. Never rewrite it, or the
// others named format-1: a new format gets a new fixture beside them.
import { cpSync, realpathSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { expect, it } from 'vitest';
import { withSlashes } from '../../agent/folders/raw-path.js';
import { nodeFileSystem } from '../../agent/support/file-system.js';
import { StateFile } from '../../agent/support/state-file.js';
import { runCommand, startAgent, TestAgent, wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { all, fleetFor, putRow } from '../helpers/fleet.js';
import { lacksJournald, startJournal } from '../helpers/journal.js';
import { scratchFolder } from '../helpers/scratch.js';
import { startStandIn } from '../helpers/stand-in.js';

const FIXTURE = 'test/fixtures/format-1';
const azurite = useAzurite();

function agentOnFixture(setup = {}) {
  const agent = new TestAgent({ deployment: 'default', role: 'default', instance: 'Web_IN_0', ...setup });
  cpSync(FIXTURE, agent.dataDir, { recursive: true });
  return agent;
}

it('opens format 1 whole: records, keys, counts, receipts, the override, the last good file and finished requests', async () => {
  const azure = await startStandIn();
  azure.fault = ({ service }) => (service === 'blob' ? 'reset' : undefined);
  const agent = await agentOnFixture({ connectionString: azure.connectionString, config: '<broken' }).start();
  for (const key of ['sealed', 'open']) await agent.post(['a repeat'], { 'Idempotency-Key': key });
  await expect
    .poll(() => agent.status())
    .toMatchObject({
      configSource: 'control-blob',
      buffers: { logs: { accepted: 4, sent: 3, filtered: 1, dropped: 0, sentOnDemand: 2 } },
    });
  const indexes = readdirSync(`${FIXTURE}/buffers/logs`)
    .flatMap((name) => /^\d+-(\d+)/.exec(name)?.[1] ?? [])
    .map(BigInt);
  expect(
    azure.tables
      .rows('WADLogsTable')
      .map((row) => [row.Message, row.PreciseTimeStamp, BigInt(row.RowKey.split('___')[3])]),
  ).toEqual([
    ['waiting in a sealed segment', '2026-01-31T12:00:03.1234567Z', indexes[0] + 2n],
    ['waiting in an open segment: é', '2026-01-31T12:00:04.1234567Z', indexes[1]],
  ]);

  const request =
    '<Logs><NotificationQueueName>done</NotificationQueueName><RequestId>finished</RequestId></Logs>';
  azure.blobs.put(
    'wad-control-container',
    agent.path,
    `<ConfigRequest><OnDemandTransfers>${request}</OnDemandTransfers></ConfigRequest>`,
  );
  azure.fault = () => undefined;
  await expect.poll(() => azure.blobs.text('wad-control-container', agent.path)).toContain('>Error<');
  expect(agent.log).not.toContain('on-demand');
});

it.skipIf(lacksJournald)('goes on from a journal cursor of format 1', async () => {
  const [azure, journal] = [await startStandIn(), await startJournal()];
  await journal.print(['written while no agent ran']);
  const agent = new TestAgent({
    connectionString: azure.connectionString,
    env: journal.env,
    config: wadcfg(
      '<WindowsEventLog scheduledTransferPeriod="PT1S"><DataSource name="Application!*" /></WindowsEventLog>',
    ),
  });
  cpSync(`${FIXTURE}-journal`, agent.dataDir, { recursive: true });
  // Another boot's cursor is found by its time, so the copy gets one from before this journal began.
  const marks = new StateFile<any>(
    nodeFileSystem,
    join(agent.dataDir, 'buffers/windowsEventLog/marks.json'),
    1,
  );
  await marks.save(JSON.parse(JSON.stringify(await marks.load()).replace(/;t=\w+/, ';t=1')));
  await agent.start();
  await expect
    .poll(() => azure.tables.rows('WADWindowsEventLogsTable').map((row) => row.Description))
    .toContain('written while no agent ran');
});

it("reads format 1 of the fleet's container: a heartbeat, a role's template and its custom table", async () => {
  for (const name of [
    'heartbeats/default/Web/Web_IN_0',
    'templates/default/Web',
    'tables/default/Web/ShopLogs',
  ])
    await azurite.putBlob('monagent-fleet', name, readFileSync(`${FIXTURE}-fleet/${name}`, 'utf8'));
  const { connectionString } = azurite;
  const [fleet, deployment] = [fleetFor(connectionString), 'default'];
  expect(await fleet.instances()).toMatchObject([
    { instance: 'Web_IN_0', state: 'stopped', version: '0.1.0', drift: [], buffers: { logs: { sent: 1 } } },
  ]);

  await putRow(azurite, 'ShopLogs', {
    deployment,
    time: new Date(Date.now() - 1000).toISOString(),
    Message: 'found',
  });
  expect(await all(fleet.logs())).toMatchObject([{ message: 'found' }]);

  const newcomer = await startAgent({
    connectionString,
    config: wadcfg(''),
    deployment,
    instance: 'Web_IN_1',
  });
  await expect.poll(() => newcomer.status()).toMatchObject({ configSource: 'control-blob' });
  await newcomer.post([{ level: 'Error', message: 'inherited' }]);
  await expect.poll(() => azurite.rows('ShopLogs', deployment)).toMatchObject([{}, { Message: 'inherited' }]);
});

it("opens a ledger of format 2 and a tailed file's position: what is owed is sent, and no line twice", async () => {
  const [azure, logs] = [await startStandIn(), scratchFolder()];
  const config = wadcfg(`<Logs><File path="${withSlashes(logs)}/*.log" /></Logs>`);
  const agent = new TestAgent({ connectionString: azure.connectionString, config });
  cpSync('test/fixtures/format-2', agent.dataDir, { recursive: true });
  // The position is moved to this run's folder. Its file is then known by its content alone.
  const marks = new StateFile<any>(nodeFileSystem, join(agent.dataDir, 'buffers/logs/marks.json'), 1);
  const moved = JSON.parse(JSON.stringify(await marks.load()).replaceAll('/var/log/shop', withSlashes(logs)));
  // Unlike the other paths, the folder is kept as the system spells it.
  const key = Object.keys(moved.cursors).find((each) => each.startsWith('file-v1-'))!;
  moved.cursors[key] = JSON.stringify({ ...JSON.parse(moved.cursors[key]), folder: realpathSync(logs) });
  await marks.save(moved);
  writeFileSync(join(logs, 'app.log'), `ERROR owed\n${'DEBUG '.padEnd(1100, 'x')}\nERROR written since\n`);
  await agent.start();
  await expect
    .poll(() => agent.logCounts())
    .toMatchObject({ accepted: 3, sent: 1, filtered: 1, waiting: 1, dropped: 0 });
  expect(azure.messages()).toEqual(['ERROR owed']);
});

it('shows as bytes what a ledger of format 2 counted among the rejected records', async () => {
  const agent = new TestAgent();
  cpSync('test/fixtures/format-2', agent.dataDir, { recursive: true });
  const ledger = new StateFile<any>(nodeFileSystem, join(agent.dataDir, 'buffers/logs/ledger.json'), 2);
  await ledger.save({ ...(await ledger.load()), rejected: { 'bad-time': 2, 'file-bytes-unread': 5000 } });
  await (await agent.start()).stop();
  const { rejectedByReason, lostBytesByReason } = await (await agent.start()).logCounts();
  expect([rejectedByReason, lostBytesByReason]).toEqual([{ 'bad-time': 2 }, { 'file-bytes-unread': 5000 }]);
  expect((await agent.request('GET', '/metrics')).body.match(/^.*file-bytes-unread.*$/gm)).toEqual([
    'monagent_lost_bytes_total{buffer="logs",reason="file-bytes-unread"} 5000',
  ]);
});

it("refuses to start on a later release's data, and leaves it as it is", async () => {
  const { dataDir } = agentOnFixture();
  const ledger = join(dataDir, 'buffers/logs/ledger.json');
  const later = `{"version":99,"crc32":${crc32('99{}')},"state":{}}`;
  writeFileSync(ledger, later);
  expect(await runCommand(['run', '--data-dir', dataDir])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('from a newer monagent'),
  });
  expect(readFileSync(ledger, 'utf8')).toBe(later);
});
