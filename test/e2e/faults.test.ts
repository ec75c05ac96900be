import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BUFFER_NAMES, BUFFERS } from '../../agent/wad/buffers.js';
import { runCommand, startAgent, TestAgent, wadcfg } from '../helpers/agent.js';
import { lacksJournald, startJournal } from '../helpers/journal.js';
import { numbered } from '../helpers/pipeline.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';
import { failTransactions, startStandIn } from '../helpers/stand-in.js';

const CONTROL = 'wad-control-container';
const EACH_SECOND = wadcfg('<Logs scheduledTransferPeriod="PT1S" />');
const refuseTables = ({ service }) => (service === 'table' ? 'reset' : undefined);

async function setUp(setup = {}) {
  const azure = await startStandIn();
  return {
    azure,
    agent: new TestAgent({ connectionString: azure.connectionString, config: EACH_SECOND, ...setup }),
  };
}

it('collects while storage is down at start, says so, and delivers everything once when it returns', async () => {
  const { azure, agent } = await setUp();
  await azure.stop();
  await agent.start();
  await agent.post(numbered(250));
  await expect
    .poll(() => agent.problems())
    .toContain('Rows for WADLogsTable are waiting on disk: storage cannot be reached (ECONNREFUSED)');
  expect(await runCommand(['status', '--data-dir', agent.dataDir])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('UNHEALTHY'),
  });
  await azure.start();
  await expect
    .poll(() => agent.status())
    .toMatchObject({ healthy: true, buffers: { logs: { accepted: 250, sent: 250 } } });
  expect(azure.messages()).toEqual(numbered(250));
});

it('shows the age of a stalled backlog, stops in time, and sends it at the next start', async () => {
  const { azure, agent } = await setUp({ args: ['--shutdown-timeout', '1s'] });
  await agent.start();
  await agent.post(['through']);
  await expect
    .poll(() => agent.logCounts())
    .toMatchObject({ sent: 1, lastSuccess: expect.any(String), backlogAgeSeconds: 0 });
  azure.fault = () => 'stall';
  await agent.post(['stalled']);
  await expect.poll(async () => (await agent.logCounts()).backlogAgeSeconds).toBeGreaterThan(1);
  expect(await agent.stop()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('1 records wait on disk'),
  });
  azure.fault = () => undefined;
  await agent.start();
  await expect.poll(azure.messages).toEqual(['through', 'stalled']);
});

it('makes one conditional GET a poll while idle, and no other request but a heartbeat', async () => {
  const everything =
    '<Logs $ /><DiagnosticInfrastructureLogs $ /><PerformanceCounters $ /><Directories $><CrashDumps /></Directories>';
  const { azure, agent } = await setUp({
    config: wadcfg(everything.replaceAll('$', 'scheduledTransferPeriod="PT1S"')),
  });
  await agent.start();
  const polls = () => azure.requests.filter(({ status }) => status === 304).length;
  await expect.poll(polls).toBeGreaterThan(2);
  await expect.poll(async () => (await agent.status()).buffers.diagnosticInfrastructureLogs.waiting).toBe(0);
  azure.requests.length = 0;
  await expect.poll(polls).toBeGreaterThanOrEqual(10);
  const others = azure.requests.filter(({ status }) => status !== 304 && status !== undefined);
  expect(others.filter(({ path }) => !path.startsWith('monagent-fleet'))).toEqual([]);
  expect(others.length).toBeLessThan(4);
});

it('sets aside a row that the service refuses, where a person can read it', async () => {
  const { azure, agent } = await setUp();
  azure.tables.objection = ({ Message }) => Message === 'n3' && 'InvalidInput';
  await (await agent.start()).post(numbered(100));
  await expect
    .poll(() => agent.logCounts())
    .toMatchObject({ sent: 99, droppedByReason: { 'refused-by-storage': 1 } });
  const kept = JSON.parse(readFileSync(join(agent.dataDir, 'state/refused-logs.jsonl'), 'utf8'));
  expect(kept).toMatchObject({
    table: 'WADLogsTable',
    reason: 'storage answered 400 InvalidInput',
    Message: 'n3',
  });
});

it('counts every record of a burst past the quota, and sends a lone record in the next period', async () => {
  const { azure, agent } = await setUp({
    config: wadcfg(
      '<Logs bufferQuotaInMB="1" scheduledTransferPeriod="PT1S" scheduledTransferLogLevelFilter="Warning" />',
    ),
  });
  azure.fault = refuseTables;
  await agent.start();
  await agent.post(
    numbered(3000, 'n', 1000).map((message, i) => ({ message, level: i % 3 ? 'error' : 'debug' })),
  );
  azure.fault = () => undefined;
  await expect.poll(() => agent.logCounts()).toMatchObject({ accepted: 3000, filtered: 1000, waiting: 0 });
  await expect.poll(async () => (await agent.logCounts()).sent - azure.messages().length).toBe(0);
  const { sent, dropped, bytes } = await agent.logCounts();
  expect([sent + dropped, dropped > 0, bytes <= 2 ** 20]).toEqual([2000, true, true]);
  await agent.post([{ message: 'lone', level: 'error' }]);
  await expect.poll(azure.messages).toContain('lone');
});

it("lets no buffer's stuck table delay another", async () => {
  const { azure, agent } = await setUp({
    config: wadcfg(
      '<Logs scheduledTransferPeriod="PT1S" /><DiagnosticInfrastructureLogs scheduledTransferPeriod="PT1S" />',
    ),
  });
  azure.fault = ({ body }) => (body.includes('WADDiagnosticInfrastructureLogsTable') ? 'stall' : undefined);
  await (await agent.start()).post(['independent']);
  await expect.poll(azure.messages).toEqual(['independent']);
});

describe('an on-demand transfer', () => {
  async function requested(buffer = 'Logs', setup = {}) {
    const { azure, agent } = await setUp({ config: wadcfg(''), ...setup });
    await (await agent.start()).post(numbered(150));
    const blob = () => azure.blobs.text(CONTROL, agent.path);
    await expect.poll(blob).toBeDefined();
    const request = `<OnDemandTransfers><${buffer}><NotificationQueueName>done</NotificationQueueName><RequestId>r</RequestId></${buffer}></OnDemandTransfers>`;
    const before = blob();
    const notifications = () =>
      azure.queues.texts('done').map((text) => atob(/<C>(.*)<\/C>/.exec(atob(text))![1]));
    return {
      ...{ azure, agent, notifications },
      begin: () => azure.blobs.put(CONTROL, agent.path, before.replace('<DataSources>', `${request}$&`)),
      withdraw: () => azure.blobs.put(CONTROL, agent.path, before),
    };
  }

  it('resumes after a kill, with the range it began with, and is announced once', async () => {
    const { azure, agent, begin, notifications } = await requested();
    azure.fault = refuseTables;
    begin();
    await expect.poll(() => agent.problems()).toContain('WADLogsTable');
    await agent.post(['too late']);
    await agent.stop('SIGKILL');
    azure.fault = failTransactions(undefined, 'lose-reply');
    await agent.start();
    await expect.poll(notifications).toEqual([expect.stringContaining('<ItemCount>150</ItemCount>')]);
    expect(azure.messages()).toEqual(numbered(150));
    expect(await agent.logCounts()).toMatchObject({ sent: 0, sentOnDemand: 150, waiting: 151 });
  });

  it('stops, with no notification, when its request is removed', async () => {
    const { azure, agent, begin, withdraw, notifications } = await requested();
    azure.fault = refuseTables;
    begin();
    await expect.poll(() => agent.problems()).toContain('WADLogsTable');
    withdraw();
    await expect.poll(() => agent.log).toContain('was cancelled');
    azure.fault = () => undefined;
    await expect.poll(() => agent.problems()).toBe('');
    await agent.stop();
    expect([azure.messages(), notifications()]).toEqual([[], []]);
  });

  const COLLECTING = `<PerformanceCounters><PerformanceCounterConfiguration counterSpecifier="\\Memory\\Available MBytes" sampleRate="PT1S" /></PerformanceCounters>
    <Directories><IISLogs container="iis" /></Directories>`;

  const possible = BUFFER_NAMES.filter((name) => name !== 'windowsEventLog' || !lacksJournald);

  it.each(possible)(
    'of %s sends what it holds and is announced, after the queue has failed',
    async (name) => {
      const { element, table } = BUFFERS[name];
      const isEvents = name === 'windowsEventLog';
      const journal = isEvents ? await startJournal() : undefined;
      const events = isEvents ? '<WindowsEventLog><DataSource name="Application!*" /></WindowsEventLog>' : '';
      const { azure, agent, begin, notifications } = await requested(element, {
        config: wadcfg(COLLECTING + events),
        env: journal?.env,
      });
      await journal?.print(['an event']);
      writeFileSync(join(agent.dataDir, 'LogFiles/a.log'), 'a file');
      if (name !== 'directories')
        await expect.poll(async () => (await agent.status()).buffers[name].accepted).toBeGreaterThan(0);
      const faults = ['reset'];
      azure.fault = ({ service }) => (service === 'queue' ? faults.shift() : undefined);
      begin();
      await expect.poll(notifications).toHaveLength(1);
      const stored = azure.tables.rows(table).length;
      expect(stored).toBeGreaterThan(0);
      expect(notifications()[0]).toContain(`<ItemCount>${stored}</ItemCount>`);
      expect(azure.messages()).toHaveLength(name === 'logs' ? 150 : 0);
      expect(agent.log).toContain('is held up');
    },
  );
});

describe.skipIf(lacks('the right to mount a tmpfs', 'test "$(id -u)" = 0 && unshare -m true'))(
  'a disk that fills',
  () => {
    const writesOf = ({ process: { child } }) =>
      Number(/syscw: (\d+)/.exec(readFileSync(`/proc/${child.pid}/io`, 'utf8'))![1]);

    it('refuses records clearly, keeps sending, survives a restart and resumes unaided', async () => {
      const disk = scratchFolder();
      execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', disk]);
      onTestFinished(() => void execFileSync('umount', ['--lazy', disk]));
      const azure = await startStandIn();
      azure.fault = refuseTables;
      const agent = await startAgent({
        connectionString: azure.connectionString,
        config: EACH_SECOND,
        dataDir: join(disk, 'data'),
      });
      const backlog = numbered(500, 'backlog', 1000);
      await agent.post(backlog);
      await expect.poll(() => azure.blobs.text(CONTROL, agent.path)).toBeDefined();
      expect(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(5e6))).toThrow('ENOSPC');

      const refused = numbered(1000, 'refused', 1000);
      expect(await agent.post(refused)).toMatchObject({
        status: 503,
        error: expect.stringContaining('is full'),
      });
      expect(await agent.problems()).toContain('is full');
      await agent.stop('SIGKILL');
      await agent.start();
      expect((await agent.post(refused)).status).toBe(503);

      // Spinning on the disk would make thousands of writes for each poll.
      const [writesBefore, requestsBefore] = [writesOf(agent), azure.requests.length];
      await expect
        .poll(() => azure.requests.slice(requestsBefore).filter(({ status }) => status === 304).length)
        .toBeGreaterThan(3);
      expect(writesOf(agent) - writesBefore).toBeLessThan(1000);

      azure.fault = () => undefined;
      await expect.poll(azure.messages).toEqual(backlog);
      // What was sent makes room, though the disk is as full as before.
      await expect
        .poll(async () => (await agent.post(['squeezed in'], { 'Idempotency-Key': 'k' })).status)
        .toBe(200);
      rmSync(join(disk, 'filler'));
      await expect
        .poll(() => agent.status())
        .toMatchObject({ problems: [], buffers: { logs: { accepted: 501, sent: 501, dropped: 0 } } });
      expect(azure.messages()).toEqual([...backlog, 'squeezed in']);
    });
  },
);
