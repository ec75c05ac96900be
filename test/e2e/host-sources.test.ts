import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BINARY, runCommand, startAgent, TestAgent, wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { isRunning } from '../helpers/host-sources.js';
import { lacksJournald, startJournal } from '../helpers/journal.js';
import { numbered } from '../helpers/pipeline.js';

const azurite = useAzurite();

const counters = (...specifiers: string[]) =>
  `<PerformanceCounters scheduledTransferPeriod="PT1S">${specifiers
    .map((each) => `\n<PerformanceCounterConfiguration counterSpecifier="${each}" sampleRate="PT1S"/>`)
    .join('')}</PerformanceCounters>`;
const events = (...names: string[]) =>
  `<WindowsEventLog scheduledTransferPeriod="PT1S">${names.map((name) => `\n<DataSource name="${name}"/>`).join('')}</WindowsEventLog>`;
const descriptions = async ({ deployment }) =>
  (await azurite.rows('WADWindowsEventLogsTable', deployment)).map((row) => row.Description);

test("the host's counters and an application's reach the table, and one that nobody supplies is only a warning", async () => {
  const [cpu, queued, absent] = [
    '\\processor(_total)\\% processor time',
    '\\ASP.NET\\Requests Queued',
    '\\ASP.NET\\Requests Rejected',
  ];
  const config = wadcfg(counters(cpu, queued, absent));
  const agent = await startAgent({ connectionString: azurite.connectionString, config });
  const reply = await agent.request(
    'POST',
    '/counters',
    `${JSON.stringify({ name: queued, value: 7 })}\nnot JSON`,
  );
  expect(JSON.parse(reply.body)).toEqual({
    accepted: 1,
    rejected: [{ line: 2, reason: expect.stringContaining('JSON') }],
  });

  const rows = () => azurite.rows('WADPerformanceCountersTable', agent.deployment);
  const values = async (name) =>
    (await rows()).filter((row) => row.CounterName === name).map((row) => row.CounterValue);
  await expect.poll(async () => (await values(cpu)).length).toBeGreaterThan(1);
  await expect.poll(() => values(queued)).toContain(7);
  expect(await values(absent)).toEqual([]);
  // Each warning is raised by a timer of its own, so either may come first.
  await expect
    .poll(async () => (await agent.status()).warnings.sort())
    .toEqual([expect.stringContaining('rejected (malformed)'), expect.stringContaining(absent)]);
  expect((await agent.status()).healthy).toBe(true);
  expect(agent.log.split(absent)).toHaveLength(2);
});

test('validate names the line of each counter and event source that cannot work, and no other', async () => {
  const config = wadcfg(
    counters('\\Memory\\Available MBytes', '\\Memory\\Availible MBytes', '\\Process(later)\\Thread Count') +
      events('Windows Azure!*', 'System!*[System[Opcode=1]]'),
  );
  const { stdout } = await runCommand([
    'validate',
    join(new TestAgent({ config }).folder, 'diagnostics.wadcfg'),
    '--json',
  ]);
  expect(JSON.parse(stdout).warnings).toEqual([
    { line: 5, message: expect.stringContaining('Did you mean Available MBytes?') },
    { line: 7, message: expect.stringContaining('Linux has no such channel') },
    { line: 8, message: expect.stringContaining('has no "Opcode" in System') },
  ]);
});

describe.skipIf(lacksJournald)('with a real journal', () => {
  test('every event arrives once across a stop, a SIGKILL in mid-flow and a reboot', async () => {
    const journal = await startJournal();
    await journal.print(['before the source was configured']);
    const agent = await startAgent({
      connectionString: azurite.connectionString,
      config: wadcfg(events('Application!*', 'Application!*[System[Level=4]]')),
      env: { ...journal.env, MONAGENT_TOKEN: 'a-token-of-sufficient-length' },
    });
    const lines = numbered(600);
    await journal.print(lines.slice(0, 10));
    await expect.poll(() => descriptions(agent)).toEqual(lines.slice(0, 10));
    const environment = readFileSync(`/proc/${journal.pids().at(-1)}/environ`, 'utf8');
    expect(environment).toContain('PATH=');
    expect(environment).not.toMatch(/AZURE_|MONAGENT_/);

    await agent.stop();
    await journal.print(lines.slice(10, 20));
    await agent.start();
    await expect.poll(() => descriptions(agent)).toHaveLength(20);
    journal.run(['systemd-cat'], `${lines.slice(20, 580).join('\n')}\n`);
    await agent.stop('SIGKILL');
    await expect.poll(() => journal.pids().filter(isRunning)).toEqual([]);

    await journal.print(lines.slice(580, 590));
    await journal.reboot();
    await journal.print(lines.slice(590));
    await agent.start();
    await expect.poll(() => descriptions(agent)).toContain(lines.at(-1));
    expect((await descriptions(agent)).sort()).toEqual(lines.sort());
    expect(await agent.status()).toMatchObject({ healthy: true });
  });

  test('an agent whose own output goes to the journal collects none of it, also after a restart', async () => {
    const journal = await startJournal();
    const agent = new TestAgent({ config: wadcfg(events('Application!*')) });
    for (const run of [1, 2]) {
      const command = [
        process.execPath,
        BINARY,
        'run',
        '--data-dir',
        agent.dataDir,
        '--deployment',
        agent.deployment,
      ];
      const child = spawn(
        'nsenter',
        [...journal.enter(), `--wd=${agent.folder}`, 'systemd-cat', ...command],
        {
          env: { ...process.env, AZURE_STORAGE_CONNECTION_STRING: azurite.connectionString },
        },
      );
      onTestFinished(() => void child.kill('SIGKILL'));
      await expect
        .poll(() => journal.run(['journalctl', `_PID=${child.pid}`]))
        .toContain('The configuration comes');
      await journal.print([`run ${run}`]);
      await expect.poll(() => descriptions(agent)).toContain(`run ${run}`);
      child.kill();
      await once(child, 'exit');
    }
    expect(await descriptions(agent)).toEqual(['run 1', 'run 2']);
  });
});
