// Fails each file operation, request and import of a small run in turn, once, and requires the same end state.

import fc from 'fast-check';
import { AsyncLocalStorage } from 'node:async_hooks';
import { promises as fsPromises } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { beforeAll, expect, it, vi } from 'vitest';
import { requestAgent } from '../../agent/client/agent-request.js';
import { Agent } from '../../agent/daemon/agent.js';
import { systemClock } from '../../agent/support/clock.js';
import { forEachConcurrently } from '../../agent/support/concurrency.js';
import { TestAgent, wadcfg } from '../helpers/agent.js';
import { put } from '../helpers/directories.js';
import { scratchFolder } from '../helpers/scratch.js';
import { startStandIn } from '../helpers/stand-in.js';
import { StandIn } from '../stand-in/server.js';

const CONTROL = 'wad-control-container';
const CONFIG = wadcfg(`<Logs scheduledTransferPeriod="PT1S" scheduledTransferLogLevelFilter="Warning" />
  <Directories scheduledTransferPeriod="PT5S"><IISLogs container="iis" /></Directories>`);
const REQUEST = `<OnDemandTransfers><Logs><NotificationQueueName>done</NotificationQueueName><RequestId>r</RequestId></Logs></OnDemandTransfers>`;
const identity = { deployment: 'd', role: 'Web', instance: 'i' };
const SPEED = 25;
const fastClock = {
  nowMs: Date.now,
  monotonicMs: () => performance.now() * SPEED,
  sleep: (ms, signal) => systemClock.sleep(ms / SPEED, signal),
};

/** Names each step of a run, and tells when the one that is to fail has come. */
class Steps {
  seen = new Map<string, number>();
  hasFailed = false;

  constructor(private doomed?: string) {}

  isDoomed(name: string) {
    this.seen.set(name, (this.seen.get(name) ?? 0) + 1);
    const isIt = `${name} #${this.seen.get(name)}` === this.doomed;
    this.hasFailed ||= isIt;
    return isIt;
  }

  /** Later ones repeat these, and how many there are depends on timing. */
  firstOfEach() {
    return [...this.seen].flatMap(([name, count]) => [1, 2].slice(0, count).map((n) => `${name} #${n}`));
  }
}

const current = new AsyncLocalStorage<{ steps: Steps; folder: string; code: string }>();

function failing(name: string, original, pathOf = (args) => args[0]) {
  return async function (this: unknown, ...args) {
    const path = String(pathOf(args));
    // Node reads modules with the same functions. The last test fails those.
    const run = path.startsWith('file:') ? undefined : current.getStore();
    const shown = path.replace(run?.folder ?? '', '').replace(/\d+|(?<=lock\/).*/g, 'N');
    if (run?.steps.isDoomed(`${name} ${shown}`)) throw Object.assign(new Error(run.code), { code: run.code });
    const result = await original.apply(this, args);
    if (name === 'open') {
      for (const method of ['read', 'write', 'writev', 'sync', 'datasync', 'stat'])
        result[method] = failing(`handle.${method}`, result[method], () => path);
    }
    return result;
  };
}

const OPERATIONS =
  'open readFile stat lstat statfs readdir opendir readlink realpath rename unlink rm mkdir chmod';

beforeAll(() => {
  const originals = { ...fsPromises };
  for (const name of OPERATIONS.split(' ')) fsPromises[name] = failing(name, originals[name]);
  syncBuiltinESMExports();
  return () => {
    for (const name of OPERATIONS.split(' ')) fsPromises[name] = originals[name];
    syncBuiltinESMExports();
  };
});

/** Drives an agent as its users would, trying again what it refuses, until it ends where it should. */
async function smallRun(azure, dataDir: string, name: string) {
  const until = (look) => vi.waitFor(look, { timeout: 40_000, interval: 25 });
  const ask = async (method, path, body?, headers = {}) => {
    const reply = await requestAgent(dataDir, { method, path, body, headers, timeoutMs: 20_000 });
    expect(reply.status, name).toBe(200);
    return JSON.parse(reply.body);
  };
  await until(() =>
    ask('POST', '/logs', '{"level":2,"message":"error"}\nchatter', { 'Idempotency-Key': 'k' }),
  );
  await until(() => ask('POST', '/v1/logs', '{}', { 'Content-Type': 'application/json' }));
  const blob = await until(() => azure.blobs.text(CONTROL, 'd/Web/i') ?? Promise.reject(new Error(name)));
  await until(() => expect(azure.tables.rows('WADLogsTable'), name).toHaveLength(1));
  azure.blobs.put(CONTROL, 'd/Web/i', blob.replace('<DataSources>', `${REQUEST}$&`));
  await until(async () =>
    expect(
      {
        rows: azure.tables.rows('WADLogsTable').map((row) => row.Message),
        file: azure.blobs.text('iis', 'd/Web/i/a.log'),
        fileRows: azure.tables.rows('WADDirectoriesTable').length,
        isAnnounced: azure.queues.texts('done').length > 0,
        status: await ask('GET', '/status'),
      },
      name,
    ).toMatchObject({
      rows: ['error', 'chatter'],
      file: 'a line',
      fileRows: 1,
      isAnnounced: true,
      status: {
        problems: [],
        configSource: 'wadcfg',
        buffers: { logs: { accepted: 2, sent: 1, filtered: 1, dropped: 0 } },
      },
    }),
  );
}

async function runInProcess(doomed?: string, [code, reply] = ['', '']) {
  const [azure, folder, steps] = [await new StandIn().start(), scratchFolder(), new Steps(doomed)] as [
    any,
    string,
    Steps,
  ];
  azure.fault = ({ service, method, path }) =>
    steps.isDoomed(`${service} ${method} ${path}`) ? reply : undefined;
  const dataDir = join(folder, 'data');
  put(dataDir, 'LogFiles/a.log', 'a line');
  const options = {
    ...{ identity, dataDir, clock: fastClock, configFile: put(folder, 'c.wadcfg', CONFIG) },
    account: { connectionStringFile: put(folder, 'key', azure.connectionString) },
  };
  // A start that fails is tried again, as a service manager would.
  const agent = await current.run({ steps, folder, code }, () =>
    Agent.start(options).catch(() => Agent.start(options)),
  );
  try {
    await smallRun(azure, dataDir, `after ${doomed} failed`);
  } finally {
    await agent.stop();
    await azure.stop();
  }
  return steps;
}

it('ends the same whichever file operation or request fails once', async () => {
  const all = (await runInProcess()).firstOfEach();
  const ways = fc.sample(
    fc.tuple(fc.constantFrom('EMFILE', 'ENOMEM', 'EIO'), fc.constantFrom('reset', 'lose-reply')),
    all.length,
  );
  let failures = 0;
  await forEachConcurrently([...all.keys()], 4, async (i) => {
    if ((await runInProcess(all[i], ways[i])).hasFailed) failures++;
  });
  // Timing can leave a step out of a run.
  expect(failures).toBeGreaterThan(Math.max(100, all.length * 0.8));
}, 300_000);

it('ends the same whichever late import fails once', async () => {
  const preload = put(
    scratchFolder(),
    'preload.cjs',
    `const fs = require('node:fs');
    const { readFileSync } = fs;
    fs.readFileSync = (path, ...rest) => {
      const name = /[\\\\/]bin[\\\\/](?!chunk-)(.*)[.]js$/.exec(path)?.[1];
      if (name) console.error('Loading ' + name);
      if (name && name === process.env.DOOMED && delete process.env.DOOMED) throw Object.assign(new Error('EMFILE'), { code: 'EMFILE' });
      return readFileSync(path, ...rest);
    };`,
  );
  const run = async (DOOMED = '') => {
    const azure = await startStandIn();
    const env = { DOOMED, NODE_OPTIONS: `--require ${JSON.stringify(preload)}` };
    const agent = new TestAgent({
      ...identity,
      env,
      config: CONFIG,
      connectionString: azure.connectionString,
    });
    put(agent.dataDir, 'LogFiles/a.log', 'a line');
    await smallRun(azure, (await agent.start()).dataDir, `after ${DOOMED} failed to load`);
    return Array.from((await agent.stop()).stderr.matchAll(/^Loading (.*)/gm), ([, name]) => name);
  };
  // Without the first three there is no agent, and its service manager starts it again.
  const late = (await run()).filter((name) => !/^(monagent|(program|agent)-\w{8})$/.test(name));
  expect(late.length).toBeGreaterThan(3);
  await forEachConcurrently(late, 3, async (name) => void expect(await run(name)).toContain(name));
});
