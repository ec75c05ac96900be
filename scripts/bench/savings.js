// node scripts/bench/savings.js [--runs N] [WORD...]: what each V8 flag, pool and cache is worth. It builds the command
// again without each one, and puts the builds under the load that the saving is for. For CPU they run at the same time,
// because a shared host's speed drifts by more than most savings. For peak memory each runs alone.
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
import { cpuDuring, cpuMicroseconds, median, memoryMB } from './measure.js';
import { BenchAgent, historyAt, newFolder, SCHEDULED, startSink } from './rig.js';

const CHECKOUT = join(import.meta.dirname, '../..');
const withoutFlag = (flag) => ['cli/runtime.ts', `'${flag}'`, '...[]'];
const withoutPool = (file) => [file, /new MemoryPool\(.*\)/, 'new MemoryPool(0)'];

/** For each load: a saving, and the edit of a source file that takes it away. */
const SAVINGS = {
  syslog: {
    '--no-allocation-site-pretenuring': withoutFlag('--no-allocation-site-pretenuring'),
    'the last escaped text': ['wad/rows.ts', 'lastEscaped = { text, json };', ''],
    'the last minute parsed': [
      'wad/ticks.ts',
      'const quick = parseInLastMinute(text);',
      'const quick = (lastMinute = undefined);',
    ],
    'the last template': ['storage/transaction-body.ts', 'lastTemplates.get(origin)', 'undefined'],
  },
  drain: {
    'the pool for reading segments': withoutPool('buffer/segment-reader.ts'),
    'the pool for transactions': withoutPool('storage/table-writer.ts'),
  },
  counters: {
    'the files of /proc kept open': ['sources/counters/snapshot.ts', 'KEPT_OPEN.test(path)', 'false'],
    'the lists of devices': ['sources/counters/snapshot.ts', 'last?.sign !== sign', 'true'],
  },
  upload: {
    'the spare blocks': ['directories/upload/file-lanes.ts', 'this.spareRooms.push(room);', ''],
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
  execFileSync(process.execPath, [join(root, 'scripts/build.js'), '--bin'], { cwd: root });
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
    return agentUnder(binary, SCHEDULED, await startSink(), { warmUp: send(100_000), work: send(400_000) });
  },

  async drain(binary) {
    const agent = await Object.assign(new BenchAgent(SCHEDULED), { binary }).start();
    await agent.bySyslog(1e6, historyAt(20_000));
    await agent.stop();
    const sink = await startSink();
    await (await Object.assign(agent, { connectionString: sink.connectionString }).start()).drained();
    const cost = { cpu: cpuMicroseconds(agent.child), peak: memoryMB(agent.child, 'VmHWM') };
    await agent.discard();
    sink.stop();
    return cost;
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
    const report = `import { readFileSync } from 'node:fs';
      process.on('exit', () => console.error(JSON.stringify([process.cpuUsage(), readFileSync('/proc/self/status', 'utf8')])))`;
    const args = ['--import', `data:text/javascript,${report}`, binary, 'logs', '--from', '2h', '--json'];
    const child = startProcess(process.execPath, args, {
      stdio: ['ignore', 'ignore', 'pipe'],
      env: { AZURE_STORAGE_CONNECTION_STRING: table.connectionString },
    });
    const [{ user, system }, status] = JSON.parse(await text(child.stderr));
    table.stop();
    return { cpu: user + system, peak: Number(/VmHWM:\s+(\d+)/.exec(status)[1]) / 1024 };
  },
};

const { values, positionals: words } = parseArgs({
  options: { runs: { type: 'string', default: '5' } },
  allowPositionals: true,
});
const whole = buildWith();
for (const [load, savings] of Object.entries(SAVINGS)) {
  const isChosen = (name) => words.length === 0 || words.some((word) => `${load}: ${name}`.includes(word));
  const names = Object.keys(savings).filter(isChosen);
  if (names.length === 0) continue;
  const builds = [whole, ...names.map((name) => buildWith(savings[name]))];
  const run = LOADS[load];
  const alone = [];
  if (load !== 'counters') for (const build of builds) alone.push(await run(build));
  const rounds = [];
  for (let round = 0; round < Number(values.runs); round++)
    rounds.push(await Promise.all(builds.map((build) => run(build))));

  const percent = (ratio) => `${ratio < 1 ? '' : '+'}${Math.round(100 * (ratio - 1))}%`;
  const peaks = (alone.length > 0 ? alone : rounds[0]).map(({ peak }) => peak);
  const rows = names.map((name, index) => {
    const ratios = rounds.map((costs) => costs[index + 1].cpu / costs[0].cpu);
    return {
      without: name,
      CPU: percent(median(ratios)),
      range: [Math.min(...ratios), Math.max(...ratios)].map(percent).join(' to '),
      'peak memory': percent(peaks[index + 1] / peaks[0]),
    };
  });
  console.log(`Node ${process.version}, ${load}. With every saving, the peak is ${Math.round(peaks[0])} MB.`);
  console.table(rows);
}
process.exit(0);
