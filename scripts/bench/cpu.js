import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { startProcess } from '../shared/agent-process.js';
import { cpuDuring, medians, memoryMB, report } from './measure.js';
import { rsyslog, syslogNg } from './peers.js';
import { BenchAgent, messageOf, newFolder, SCHEDULED, scaled, startScript, startSink } from './rig.js';

const [WARM_UP, RECORDS] = [100_000, 1000 * scaled(1000)];

export async function bareNodeMB() {
  const child = startProcess(process.execPath, ['-e', 'console.log(); setInterval(() => {}, 1e6)'], {
    stdio: 'pipe',
  });
  await once(child.stdout, 'data');
  await delay(500);
  const megabytes = memoryMB(child);
  child.kill();
  return megabytes;
}

async function agentCost(sections, sink, send) {
  const agent = await new BenchAgent(sections, sink).start();
  const run = async (count) => {
    await send(agent, count);
    if (sink) await agent.drained();
  };
  await run(WARM_UP);
  const result = {
    each: (await cpuDuring(agent.child, () => run(RECORDS))) / RECORDS,
    peak: memoryMB(agent.child, 'VmHWM'),
  };
  await agent.discard();
  return result;
}

async function besideSyslogDaemons(runs, measure, way, ours) {
  const cost = async (peer) => (await medians(runs, () => peer(way))).each;
  report(measure, 'µs', ours, { peer: 'rsyslog', theirs: await cost(rsyslog), atMost: 1 / 2 });
  report(measure, 'µs', ours, { peer: 'syslog-ng', theirs: await cost(syslogNg) });
}

export async function intake(runs) {
  const { each } = await medians(runs, () =>
    agentCost('', undefined, (agent, count) => agent.bySyslog(count)),
  );
  await besideSyslogDaemons(runs, 'CPU a record, syslog to synced disk', 'syslog', each);
}

function tailingCost(schedule, sink) {
  const path = join(newFolder(), 'shop.log');
  return agentCost(`<Logs ${schedule}><File path="${path}" /></Logs>`, sink, (agent, count) =>
    agent.byFile(path, count),
  );
}

export async function tailing(runs) {
  const { each } = await medians(runs, () => tailingCost(''));
  await besideSyslogDaemons(runs, 'CPU a line, a tailed file to synced disk', 'file', each);
  const sink = await startSink();
  const { peak } = await medians(runs, () => tailingCost('scheduledTransferPeriod="PT1S"', sink));
  report('Peak memory, full load by a file', 'MB', peak, {
    peer: 'bare Node',
    theirs: await bareNodeMB(),
    atMost: 3,
  });
  sink.stop();
}

export async function wholePath(runs, overTls = false) {
  const sink = await startSink({ overTls });
  const peer = { connectionString: sink.connectionString, message: messageOf(0), rows: 40_000 };
  const bare = await bareNodeMB();
  for (const [way, method] of Object.entries({ syslog: 'bySyslog', 'POST /logs': 'byPost' })) {
    // The two take turns, because a shared host's speed drifts from one minute to the next.
    const { theirs, each, peak } = await medians(runs, async () => ({
      theirs: (await startScript('peer-sdk.js', peer, sink.env)).message,
      ...(await agentCost(SCHEDULED, sink, (agent, count) => agent[method](count))),
    }));
    report(`CPU a record, ${way} to the table${overTls ? ' over TLS' : ''}`, 'µs', each, {
      peer: 'submitTransaction',
      theirs,
      atMost: overTls ? 1 / 5 : 1 / 6,
    });
    if (!overTls)
      report(`Peak memory, full load by ${way}`, 'MB', peak, { peer: 'bare Node', theirs: bare, atMost: 3 });
  }
  sink.stop();
}

export const overTls = (runs) => wholePath(runs, true);

async function tenMillion(sink) {
  const agent = await new BenchAgent(SCHEDULED, sink).start();
  const millions = [];
  await agent.bySyslog(WARM_UP).then(() => agent.drained());
  while (millions.length < 10) {
    const cpu = await cpuDuring(agent.child, () => agent.bySyslog(1e6).then(() => agent.drained()));
    millions.push({ each: cpu / 1e6, peak: memoryMB(agent.child, 'VmHWM') });
  }
  await agent.discard();
  const [first, last] = [millions[0], millions[9]];
  return { firstCpu: first.each, lastCpu: last.each, firstPeak: first.peak, lastPeak: last.peak };
}

export async function flatness(runs) {
  const sink = await startSink();
  const { firstCpu, lastCpu, firstPeak, lastPeak } = await medians(runs, () => tenMillion(sink));
  report('CPU a record, tenth million', 'µs', lastCpu, {
    peer: 'first million',
    theirs: firstCpu,
    atMost: 1.2,
  });
  report('Peak memory, ten million', 'MB', lastPeak, { peer: 'one million', theirs: firstPeak, atMost: 1.2 });
  sink.stop();
}

export async function client(runs) {
  const agent = await new BenchAgent('').start();
  const cost = async (kind) =>
    (
      await startScript('peer-application.js', {
        kind,
        dataDir: agent.dataDir,
        message: messageOf(0),
        calls: 200_000,
      })
    ).message;
  const costs = await medians(runs, async () => ({
    ours: await cost('monagent'),
    plain: await cost('plain'),
    buffered: await cost('buffered'),
  }));
  report('CPU a client call', 'µs', costs.ours, { peer: 'pino to a file', theirs: costs.plain, atMost: 1 });
  report('CPU a client call', 'µs', costs.ours, { peer: 'pino, buffered', theirs: costs.buffered });
  await agent.discard();
}
