// node scripts/bench/savings.js [--runs N] [WORD...]: what each V8 flag, pool and cache is worth. It builds the command
// again without each one, and runs the builds in turn under the load that the saving is for.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { appendFileSync, cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { logPartition, servePagedTable } from '../../test/stand-in/paged-table.js';
import { StandIn } from '../../test/stand-in/server.js';
import { startProcess, until } from '../shared/agent-process.js';
import { COUNTERS, counters } from './idle.js';
import { cpuDuring, median, memoryMB } from './measure.js';
import { BenchAgent, newFolder, SCHEDULED, startSink } from './rig.js';

const CHECKOUT = join(import.meta.dirname, '../..');
const withoutFlag = (flag) => ['cli/runtime.ts', `'${flag}'`, '...[]'];
const withoutPool = (file) => [file, /new MemoryPool\(.*\)/, 'new MemoryPool(0)'];

/** For each load: a saving, and the edit of a source file that takes it away. */
const SAVINGS = {
  syslog: {
    '--heap-growing-percent=100': withoutFlag('--heap-growing-percent=100'),
    '--no-allocation-site-pretenuring': withoutFlag('--no-allocation-site-pretenuring'),
    '--no-parallel-scavenge': withoutFlag('--no-parallel-scavenge'),
    'ADD --growth1': [
      'cli/runtime.ts',
      "'--no-parallel-scavenge',",
      "'--no-parallel-scavenge','--semi-space-growth-factor=1',",
    ],
    'the pool for appends': withoutPool('buffer/record-buffer.ts'),
    'the pool for reading segments': withoutPool('buffer/segment-reader.ts'),
    'the pool for transactions': withoutPool('storage/table-writer.ts'),
    'the last escaped text': ['wad/rows.ts', 'lastEscaped = { text, json };', ''],
    'the last minute parsed': [
      'wad/ticks.ts',
      'const quick = parseInLastMinute(text);',
      'const quick = (lastMinute = undefined);',
    ],
    'the last template': ['storage/transaction-body.ts', 'lastTemplates.get(origin)', 'undefined'],
  },
  counters: {
    'the files of /proc kept open': ['sources/counters/snapshot.ts', 'KEPT_OPEN.test(path)', 'false'],
    'the lists of devices': ['sources/counters/snapshot.ts', 'last?.sign !== sign', 'true'],
  },
  upload: {
    'the spare blocks': ['transfer/files/file-lanes.ts', 'this.spareRooms.push(room);', ''],
  },
  reading: {
    '--heap-growing-percent=25': withoutFlag('--heap-growing-percent=25'),
    'the last minute written': ['manage/reading/rows.ts', 'minute !== lastMinute.minute', 'true'],
  },
};

function buildWith(edit) {
  const root = newFolder();
  for (const name of ['agent', 'scripts/build.js', 'package.json', 'tsconfig.json'])
    cpSync(join(CHECKOUT, name), join(root, name), { recursive: true });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(root, 'node_modules'));
  if (edit) {
    const [file, before, after] = edit;
    const source = readFileSync(join(root, 'agent', file), 'utf8');
    if (source.replace(before, after) === source) throw new Error(`${file} no longer has ${before}`);
    writeFileSync(join(root, 'agent', file), source.replace(before, after));
  }
  execFileSync(process.execPath, [join(root, 'scripts/build.js'), '--bin']);
  return join(root, 'dist/bin/monagent.js');
}

async function agentUnder(binary, sections, sink, { warmUp, work }) {
  const agent = await Object.assign(new BenchAgent(sections, sink), { binary }).start();
  await warmUp?.(agent);
  const cost = { cpu: await cpuDuring(agent.child, () => work(agent)), peak: memoryMB(agent.child, 'VmHWM') };
  await agent.discard();
  await sink.stop();
  return cost;
}

/** Each takes a build, and resolves to its CPU time and peak memory. */
const LOADS = {
  async syslog(binary) {
    const send = (count) => (agent) => agent.bySyslog(count).then(() => agent.drained());
    return agentUnder(binary, SCHEDULED, await startSink(), { warmUp: send(100_000), work: send(500_000) });
  },

  async counters(binary) {
    const wait = () => delay(60_000);
    return agentUnder(binary, counters(COUNTERS, 'PT1S', 'PT1M'), await startSink(), {
      warmUp: wait,
      work: wait,
    });
  },

  async upload(binary) {
    const folder = newFolder();
    const block = randomBytes(2 ** 20);
    for (let count = 0; count < 512; count++) appendFileSync(join(folder, 'large.bin'), block);
    const sections = `<Directories scheduledTransferPeriod="PT1S"><DataSources>
      <DirectoryConfiguration container="large"><Absolute path="${folder}" /></DirectoryConfiguration>
    </DataSources></Directories>`;
    const work = (agent) => until('the upload', async () => (await agent.status()).buffers.directories.sent);
    const storage = await new StandIn({ logRequests: false }).start();
    return agentUnder(binary, sections, storage, { work }).finally(() => rmSync(folder, { recursive: true }));
  },

  async reading(binary) {
    const minute = (_, ago) => new Date((Math.floor(Date.now() / 60_000) - 1 - ago) * 60_000).toISOString();
    const partitions = Array.from({ length: 60 }, minute).map((time) => logPartition(time, 3334));
    const table = await servePagedTable(partitions, { emptyEvery: Infinity });
    const report = `process.on('exit', () => console.error(JSON.stringify(process.resourceUsage())))`;
    const args = ['--import', `data:text/javascript,${report}`, binary, 'logs', '--from', '2h', '--json'];
    const child = startProcess(process.execPath, args, {
      stdio: ['ignore', 'ignore', 'pipe'],
      env: { AZURE_STORAGE_CONNECTION_STRING: table.connectionString },
    });
    const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(await text(child.stderr));
    table.stop();
    return { cpu: userCPUTime + systemCPUTime, peak: maxRSS / 1024 };
  },
};

const { values, positionals: words } = parseArgs({
  options: { runs: { type: 'string', default: '5' } },
  allowPositionals: true,
});
const whole = buildWith();
for (const [load, savings] of Object.entries(SAVINGS)) {
  const isChosen = (name) => words.length === 0 || words.some((word) => `${load} ${name}`.includes(word));
  const names = Object.keys(savings).filter(isChosen);
  if (names.length === 0) continue;
  const builds = [whole, ...names.map((name) => buildWith(savings[name]))];
  const costs = builds.map(() => []);
  const measure = async (index) => costs[index].push(await LOADS[load](builds[index]));
  const turns = Array.from({ length: Number(values.runs) }, () => [...builds.keys()]).flat();
  // Agents that only sample counters do not disturb each other.
  if (load === 'counters') await Promise.all(turns.map(measure));
  else for (const index of turns) await measure(index);

  const [own, ...without] = costs.map((runs) => ({
    cpu: median(runs.map(({ cpu }) => cpu)),
    peak: median(runs.map(({ peak }) => peak)),
  }));
  console.log(
    `Node ${process.version}, ${load}: ${Math.round(own.cpu / 1000)} ms of CPU, and a peak of ${Math.round(own.peak)} MB`,
  );
  const change = (field, cost) => `${Math.round(100 * (cost[field] / own[field] - 1))}%`;
  console.table(
    without.map((cost, index) => ({
      without: names[index],
      CPU: change('cpu', cost),
      'peak memory': change('peak', cost),
    })),
  );
}
process.exit(0);
