// Faults next to the agent rather than in storage. Only the built command is used, so these can be run on any release.

import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { expect, it, onTestFinished } from 'vitest';
import { runCommand, startAgent, wadcfg } from '../helpers/agent.js';
import { put } from '../helpers/directories.js';
import { numbered } from '../helpers/pipeline.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';
import { startStandIn } from '../helpers/stand-in.js';
import { errorReply } from '../stand-in/replies.js';

const EACH_SECOND = '<Logs scheduledTransferPeriod="PT1S" scheduledTransferLogLevelFilter="Warning" />';
const anError = (message: string) => ({ level: 'Error', message });

it('sends what was due when it restarts with its file missing', async () => {
  const azure = await startStandIn();
  azure.fault = () => 'reset';
  const agent = await startAgent({ connectionString: azure.connectionString, config: wadcfg(EACH_SECOND) });
  await agent.post([anError('owed'), 'never owed']);
  await agent.stop('SIGKILL');
  rmSync(join(agent.folder, 'diagnostics.wadcfg'));
  azure.fault = () => undefined;
  await agent.start();
  await expect.poll(() => agent.logCounts()).toMatchObject({ sent: 1, filtered: 1, waiting: 0 });
  expect([azure.messages(), (await agent.status()).configSource]).toEqual([['owed'], 'default']);
});

it('sends to a mended table while the old one refuses more segments than there are lanes', async () => {
  const azure = await startStandIn();
  const denial = errorReply('table', { status: 403, code: 'AuthorizationFailure' });
  azure.fault = ({ body }) => (body.includes('/Denied') ? denial : undefined);
  const config = (table) =>
    wadcfg(`<Logs scheduledTransferPeriod="PT1S" bufferQuotaInMB="1" tableName="${table}" />`);
  const agent = await startAgent({ connectionString: azure.connectionString, config: config('Denied') });
  for (let minute = 0; minute < 17; minute++) {
    await agent.post([{ message: 'x'.repeat(140_000), time: 1.7e12 + minute * 60_000 }]);
    await expect.poll(() => azure.requests.some(({ body }) => body.includes('/Denied'))).toBe(true);
    if (minute % 5 === 4) await delay(1100);
  }
  await delay(1100);
  agent.writeConfig(config('Mended'));
  await expect.poll(() => agent.log).toContain('tableName="Mended"');
  await agent.post([anError('fresh')]);
  await expect.poll(() => azure.messages('Mended')).toEqual(['fresh']);
});

it('loses no error to a Verbose burst that is larger than the quota, long before the period ends', async () => {
  const azure = await startStandIn();
  const agent = await startAgent({
    connectionString: azure.connectionString,
    config: wadcfg(
      '<Logs scheduledTransferPeriod="PT1H" scheduledTransferLogLevelFilter="Warning" bufferQuotaInMB="1" />',
    ),
  });
  await agent.post([anError('the only one')]);
  await agent.post(numbered(3000, 'noise', 1000).map((message) => ({ level: 'Verbose', message })));
  expect(await agent.logCounts()).toMatchObject({ dropped: 0 });
  await agent.stop();
  expect(azure.messages()).toEqual(['the only one']);
});

it.skipIf(lacks('prlimit'))(
  'reads a key and a file that changed, and loads a route, after descriptors have run out',
  async () => {
    const azure = await startStandIn();
    const keyFile = join(scratchFolder(), 'key');
    writeFileSync(keyFile, azure.connectionString);
    const agent = await startAgent({ config: wadcfg(''), args: ['--connection-string-file', keyFile] });
    const otlp = async () =>
      (await agent.request('POST', '/v1/logs', '{}', { 'Content-Type': 'application/json' })).status;
    const limit = (files) =>
      execFileSync('prlimit', [`--pid=${agent.process.child.pid}`, `--nofile=${files}:`]);
    const held = connect(join(agent.dataDir, 'agent.sock')).setEncoding('utf8');
    onTestFinished(() => void held.destroy());
    const ask = (request) => (
      held.write(
        `${request} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 2\r\n\r\n{}`,
      ),
      once(held, 'data')
    );
    await ask('GET /status');

    limit(3);
    expect(String(await ask('POST /v1/logs'))).toContain(' 500 ');
    azure.secrets.key = btoa('another key');
    writeFileSync(keyFile, azure.connectionString);
    agent.writeConfig(wadcfg(EACH_SECOND));
    await expect
      .poll(() => agent.log)
      .toMatch(
        /key: it cannot be read \(EMFILE[^]*wadcfg: it cannot be read|wadcfg: it cannot be read[^]*key: it cannot/,
      );
    limit(1024);

    await expect.poll(otlp).toBe(200);
    await agent.post([anError('after')]);
    await expect.poll(azure.messages).toEqual(['after']);
  },
);

it('comes back, and reports the loss, when its data directory is emptied', async () => {
  const agent = await startAgent({ config: wadcfg(EACH_SECOND) });
  await agent.post([anError('lost')]);
  for (const name of readdirSync(agent.dataDir)) rmSync(join(agent.dataDir, name), { recursive: true });
  await expect.poll(() => existsSync(join(agent.dataDir, 'agent.sock'))).toBe(true);
  await expect.poll(() => agent.problems().catch(() => '')).toContain("deleted the agent's files");
  expect(readdirSync(agent.dataDir)).toEqual(expect.arrayContaining(['LogFiles', 'CrashDumps', 'state']));
  expect(await runCommand(['run', '--data-dir', agent.dataDir])).toMatchObject({
    stderr: expect.stringContaining('another agent'),
  });
  await agent.post([anError('kept')]);
  await agent.stop('SIGKILL');
  await agent.start();
  expect(await agent.logCounts()).toMatchObject({ accepted: 2, waiting: 1, droppedByReason: { damaged: 1 } });
});

it('answers another sender while it works through a megabyte of bad counters', async () => {
  const agent = await startAgent();
  await agent.request('POST', '/counters', '');
  let isDone = false;
  const flood = agent
    .request('POST', '/counters', gzipSync('{x}\n'.repeat(100_000)), { 'Content-Encoding': 'gzip' })
    .then(() => (isDone = true));
  const malformed = async () =>
    (await agent.status()).buffers.performanceCounters.rejectedByReason.malformed ?? 0;
  let seen = 0;
  while (!isDone && seen === 0) seen = await malformed();
  await flood;
  expect(seen).toBeGreaterThan(0);
  expect(seen).toBeLessThan(100_000);
});

it.skipIf(process.platform === 'win32')('opens no inspector on SIGUSR1', async () => {
  // Node opens it on SIGUSR1 unless the process has a listener. The report is asked for by the signal after that one.
  const report = `import { url } from 'node:inspector';
    process.on('SIGUSR2', () => console.log(process.listenerCount('SIGUSR1'), String(url())));`;
  const nodeArgs = ['--inspect-port=0', '--import', `data:text/javascript,${report}`];
  const agent = await startAgent({ nodeArgs });
  agent.process.child.kill('SIGUSR1');
  agent.process.child.kill('SIGUSR2');
  await expect.poll(() => agent.process.output.stdout).toBe('1 undefined\n');
  expect((await agent.stop()).stderr).not.toMatch(/debugger|inspector/i);
});

it('publishes its control blob when it is stopped before its first poll', async () => {
  const azure = await startStandIn();
  // This identity's turn comes late in the first five seconds.
  const identity = { deployment: 'late', instance: 'i202' };
  const agent = await startAgent({ connectionString: azure.connectionString, ...identity });
  await agent.stop();
  expect(azure.blobs.text('wad-control-container', agent.path)).toContain('<IsDefault>true</IsDefault>');
});

it.skipIf(process.platform === 'win32')(
  'applies a file behind a swapped link, and one in a folder that comes late',
  async () => {
    const folder = scratchFolder();
    const quota = (mb) => wadcfg('', `overallQuotaInMB="${mb}"`);
    const agent = await startAgent({ args: ['--config', join(folder, 'late/current/c.wadcfg')] });
    for (const mb of [11, 22]) {
      put(folder, `late/v${mb}/c.wadcfg`, quota(mb));
      symlinkSync(`v${mb}`, join(folder, 'late/next'));
      renameSync(join(folder, 'late/next'), join(folder, 'late/current'));
      // Well before the slow poll, which would hide a watch that missed it.
      await expect.poll(() => agent.log, { timeout: 15_000 }).toContain(`overallQuotaInMB=${mb}`);
    }
  },
);
