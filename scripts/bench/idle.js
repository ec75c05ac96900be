import { appendFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { AgentProcess, startProcess } from '../shared/agent-process.js';
import { bareNodeMB } from './cpu.js';
import { cpuDuring, median, memoryMB, report } from './measure.js';
import { newFolder, startSink } from './rig.js';

export const COUNTERS = Object.entries({
  'Processor(_Total)': ['% Processor Time', '% User Time', '% Privileged Time', '% Idle Time'],
  Memory: ['Available MBytes', 'Committed Bytes', 'Cache Bytes', 'Page Faults/sec'],
  System: ['Context Switches/sec', 'Processor Queue Length', 'System Up Time'],
  'LogicalDisk(_Total)': ['% Free Space'],
  'PhysicalDisk(_Total)': [
    'Disk Reads/sec',
    'Disk Writes/sec',
    'Disk Read Bytes/sec',
    'Disk Write Bytes/sec',
  ],
  'Network Interface(*)': [
    'Bytes Sent/sec',
    'Bytes Received/sec',
    'Packets Sent/sec',
    'Packets Received/sec',
  ],
}).flatMap(([object, names]) => names.map((name) => `\\${object}\\${name}`));

export function counters(specifiers, sampleRate, period) {
  const entries = specifiers.map(
    (each) => `<PerformanceCounterConfiguration counterSpecifier="${each}" sampleRate="${sampleRate}" />`,
  );
  return `<PerformanceCounters scheduledTransferPeriod="${period}">${entries.join('')}</PerformanceCounters>`;
}

/** `sections` may be a function of the agent's folder. */
async function startAgents(runs, sink, sections) {
  const agents = Array.from({ length: runs }, (_, run) => {
    const agent = new AgentProcess(newFolder(), `idle${run}`, sink.connectionString);
    return agent.configure(typeof sections === 'string' ? sections : sections(agent.folder));
  });
  for (const agent of agents) await agent.start([], process.env.BENCH_NODE_ARGS?.split(' '));
  return agents;
}

/** After every kind of transfer has run several times, so that all it needs is loaded. */
export async function idleMemory(runs) {
  const sink = await startSink();
  const period = 'scheduledTransferPeriod="PT10S"';
  const ten = COUNTERS.filter((_, i) => i % 2 === 0);
  const agents = await startAgents(
    runs,
    sink,
    (folder) =>
      `<Logs ${period}><File path="${folder}/*.log" /></Logs>${counters(ten, 'PT5S', 'PT10S')}<Directories ${period}><IISLogs /></Directories>`,
  );
  for (let round = 0; round < 9; round++) {
    for (const agent of agents) {
      await agent.request('POST', '/logs', 'Still here.');
      appendFileSync(join(agent.dataDir, 'LogFiles/access.log'), 'GET / 200\n');
      appendFileSync(join(agent.folder, 'shop.log'), 'INFO Still here.\n');
    }
    await delay(10_000);
  }
  const { buffers } = await agents[0].status();
  if (buffers.logs.sent < 12 || !buffers.performanceCounters.sent || !buffers.directories.sent)
    throw new Error('Not everything was transferred.');
  const ours = median(agents.map(({ child }) => memoryMB(child)));
  report('Idle memory', 'MB', ours, { peer: 'bare Node', theirs: await bareNodeMB(), atMost: 1.7 });
  await Promise.all(agents.map((agent) => agent.stop()));
  sink.stop();
}

const SECONDS = 120;
const percentOf = async (child) => (await cpuDuring(child, () => delay(SECONDS * 1000))) / SECONDS / 1e4;

/** Agents with no counters run beside those with twenty, since neither disturbs the other. */
export async function idleCost(runs) {
  const [sink, folder] = [await startSink(), newFolder()];
  const plugins = [
    'cpu',
    'memory',
    'vmem',
    'contextswitch',
    'load',
    'uptime',
    'df',
    'disk',
    'interface',
    'csv',
  ];
  const settings = [
    'Hostname "bench"',
    'FQDNLookup false',
    'Interval 1',
    `BaseDir "${folder}"`,
    ...plugins.map((name) => `LoadPlugin ${name}`),
  ];
  writeFileSync(
    join(folder, 'collectd.conf'),
    [...settings, '<Plugin csv>', `DataDir "${folder}"`, '</Plugin>', ''].join('\n'),
  );
  const collectd = startProcess('/usr/sbin/collectd', ['-f', '-C', join(folder, 'collectd.conf')]);
  const agents = await startAgents(runs, sink, counters(COUNTERS, 'PT1S', 'PT1M'));
  const minute = 'scheduledTransferPeriod="PT1M"';
  const idleSink = await startSink();
  const idle = await startAgents(
    runs,
    idleSink,
    `<Logs ${minute} /><DiagnosticInfrastructureLogs ${minute} /><Directories ${minute}><IISLogs /></Directories>`,
  );

  await delay(65_000);
  const idling = Promise.all(idle.map(({ child }) => percentOf(child)));
  const [theirs, ...ours] = await Promise.all([collectd, ...agents.map(({ child }) => child)].map(percentOf));
  const { sent } = (await agents[0].status()).buffers.performanceCounters;
  if (sent < 15 * SECONDS || readdirSync(join(folder, 'bench')).length < 5)
    throw new Error('Too little was sampled.');
  report('CPU, twenty counters a second', '% of a core', median(ours), {
    peer: 'collectd',
    theirs,
    atMost: 0.8,
  });
  report('CPU, idle with schedules of a minute', '% of a core', median(await idling), { atMost: 0.05 });
  collectd.kill();
  await Promise.all([...agents, ...idle].map((agent) => agent.stop()));
  for (const each of [sink, idleSink]) each.stop();
}
