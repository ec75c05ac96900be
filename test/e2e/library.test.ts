import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DiagnosticMonitor } from '../../agent/index.js';
import { createLogger } from '../../agent/client/index.js';
import { runApplication, snippets, startApplication } from '../helpers/application.js';
import { useAzurite } from '../helpers/azurite.js';
import { scratchFolder } from '../helpers/scratch.js';
import { startStandIn } from '../helpers/stand-in.js';

const azure = useAzurite();

async function start(account: string, configuration?, options = {}) {
  const monitor = await DiagnosticMonitor.start(account, configuration, {
    dataDir: scratchFolder(),
    ...options,
  });
  onTestFinished(() => monitor.shutdown());
  return monitor;
}

describe('DiagnosticMonitor', () => {
  it("runs the manual's example in silence, and its shutdown delivers the last line", async () => {
    const env = {
      AZURE_STORAGE_CONNECTION_STRING: azure.connectionString,
      MONAGENT_DEPLOYMENT: 'manual',
      TMPDIR: scratchFolder(),
    };
    expect(await runApplication(snippets('library.md', 'js')[0], env)).toMatchObject({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect(await azure.messages('manual')).toEqual(['The role is starting']);
  });

  it('lets a program end by itself or crash, with its lines on disk for the next start', async () => {
    const dataDir = scratchFolder();
    const program = (rest) => `import { DiagnosticMonitor } from 'monagent';
      import { createLogger } from 'monagent/client';
      const configuration = DiagnosticMonitor.getDefaultInitialConfiguration();
      configuration.logs.transferPeriodSeconds = 3600;
      configuration.windowsEventLog.sources.push('Application!*');
      configuration.performanceCounters.counters.push({ specifier: '\\\\Memory\\\\Available MBytes', sampleRateSeconds: 1 });
      const monitor = await DiagnosticMonitor.start('ACCOUNT', configuration, { deployment: 'ends', syslog: '0', listen: '0' });
      ${rest}`;
    const env = { ACCOUNT: azure.connectionString, MONAGENT_DATA_DIR: dataDir };
    const first = program(
      `createLogger().error('bye'); console.log(process.eventNames().filter((name) => /^SIG(INT|TERM|HUP)/.test(String(name))))`,
    );
    expect(await runApplication(first, env)).toMatchObject({ code: 0, stdout: '[]\n', stderr: '' });
    await runApplication(program(`createLogger().error('dying'); throw new Error()`), env);
    await runApplication(program('await monitor.shutdown()'), env);
    expect(await azure.messages('ends')).toEqual(['bye', 'dying']);
  });

  it('lets a program end while storage has stalled', async () => {
    const stalled = await startStandIn();
    stalled.fault = () => 'stall';
    const program = `import { DiagnosticMonitor } from 'monagent';
      import { createLogger } from 'monagent/client';
      const configuration = DiagnosticMonitor.getDefaultInitialConfiguration();
      configuration.logs.transferPeriodSeconds = configuration.pollIntervalSeconds = 1;
      await DiagnosticMonitor.start('ACCOUNT', configuration);
      createLogger().error('stuck');
      process.stdin.resume();`;
    const env = { ACCOUNT: stalled.connectionString, MONAGENT_DATA_DIR: scratchFolder() };
    const { child, finished } = startApplication(program, env);
    await expect
      .poll(() => new Set(stalled.requests.map(({ service }) => service)))
      .toEqual(new Set(['blob', 'table']));
    child.stdin.end();
    expect(await finished).toMatchObject({ code: 0, stderr: '' });
  });

  it('copies its configuration, and takes a new account from a .cscfg', async () => {
    const cscfg = join(scratchFolder(), 'a.cscfg');
    const setting = `<Setting name="Good.Account" value="${azure.connectionString}" />`;
    writeFileSync(
      cscfg,
      `<ServiceConfiguration><Role name="Web"><ConfigurationSettings>${setting}</ConfigurationSettings></Role></ServiceConfiguration>`,
    );
    const configuration = DiagnosticMonitor.getDefaultInitialConfiguration();
    configuration.logs.transferPeriodSeconds = 1;
    const wrongKey = azure.connectionString.replace(/AccountKey=[^;]+/, 'AccountKey=d3Jvbmc=');
    const monitor = await start(wrongKey, configuration, { deployment: 'rotated', cscfg });
    configuration.logs.levelFilter = 'Critical';
    createLogger().verbose('held');
    await expect
      .poll(() => monitor.status())
      .toMatchObject({ healthy: false, configSource: 'code', buffers: { logs: { waiting: 1 } } });
    await expect(monitor.updateStorageAccount('Other')).rejects.toThrow('has no setting Other');
    await expect(start(azure.connectionString)).rejects.toThrow('has a DiagnosticMonitor already');
    await monitor.updateStorageAccount('Good.Account');
    await expect.poll(() => azure.messages('rotated')).toEqual(['held']);
    expect(readdirSync(monitor.localDataDirectory)).toContain('CrashDumps');
    await monitor.shutdown();
  });

  it.each([
    [{ logs: { levelFilter: 'Loud' } }, 'logs.levelFilter is "Loud"'],
    [{ logs: { transferPeriod: 60 } }, 'Did you mean logs.transferPeriodSeconds?'],
    [{ directories: { sources: [{ path: '/a' }] } }, 'directories.sources[0].container is missing'],
    [{ pollIntervalSeconds: 0 }, 'pollIntervalSeconds'],
  ])('names what is wrong in %j', (configuration, message) =>
    expect(start(azure.connectionString, configuration)).rejects.toThrow(message),
  );

  it('names a missing setting, and never repeats a secret', async () => {
    await expect(start('NO_SUCH_SETTING')).rejects.toThrow('there is no setting NO_SUCH_SETTING');
    await expect(start('c2VjcmV0'.repeat(11))).rejects.toThrow(
      /^the connection string has no AccountKey or SharedAccessSignature$/,
    );
  });

  it('takes plain HTTP beyond loopback only when allowed', async () => {
    // The account is checked first and the identity next, so the agent never starts and nothing is contacted.
    const attempt = () =>
      start('BlobEndpoint=http://storage.invalid;SharedAccessSignature=x', undefined, { role: 'a/b' });
    await expect(attempt()).rejects.toThrow('set DiagnosticMonitor.allowInsecureRemoteConnections');
    DiagnosticMonitor.allowInsecureRemoteConnections = true;
    onTestFinished(() => void (DiagnosticMonitor.allowInsecureRemoteConnections = false));
    await expect(attempt()).rejects.toThrow('the role "a/b"');
  });
});

describe('CrashDumps', () => {
  const IMPORT = "import { CrashDumps } from 'monagent';";
  const secrets = () => ({ PASSWORD: 'hunter2', TMPDIR: scratchFolder() });

  it('writes a report without the environment, and a heap snapshot, and leaves the crash as it was', async () => {
    const dataDir = scratchFolder();
    const program = `${IMPORT} CrashDumps.enableCollection(true); Promise.reject(new Error('boom'));`;
    const result = await runApplication(program, { ...secrets(), MONAGENT_DATA_DIR: dataDir });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('Error: boom') });
    const names = readdirSync(join(dataDir, 'CrashDumps')).sort();
    expect(names).toEqual([
      expect.stringMatching(/\.heapsnapshot$/),
      expect.stringMatching(/^report.*json$/),
    ]);
    const [heap, report] = names.map((name) => readFileSync(join(dataDir, 'CrashDumps', name), 'utf8'));
    expect(JSON.parse(heap).snapshot.node_count).toBeGreaterThan(0);
    expect(JSON.parse(report).javascriptStack.message).toBe('Error: boom');
    expect(report).not.toContain('hunter2');
  });

  it('publishes the report of running out of memory at the next start, cleaned', async () => {
    const [folder, env] = [scratchFolder(), secrets()];
    const enable = `${IMPORT} CrashDumps.enableCollectionToDirectory(${JSON.stringify(folder)});`;
    await runApplication(`${enable} for (const all = []; ; ) all.push(Array(1e5).fill(0));`, {
      ...env,
      NODE_OPTIONS: '--max-old-space-size=48',
    });
    expect(readdirSync(folder)).toEqual([]);
    await runApplication(enable, env);
    const reports = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
    expect(reports).toEqual([expect.stringContaining('heap out of memory')]);
    expect(reports[0]).not.toContain('hunter2');
  });
});
