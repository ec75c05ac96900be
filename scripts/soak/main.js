// npm run soak [-- --kills N --records N]: kills agents under load and faults, then judges the table.
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { StandIn } from '../../test/stand-in/server.js';
import { AgentProcess, until } from '../shared/agent-process.js';
import { Judge } from './judge.js';
import { Operator, storageFaults } from './mischief.js';
import { post } from './senders.js';
import { LogFile, startSink } from './surroundings.js';

const number = (value) => ({ type: 'string', default: String(value) });
const { values } = parseArgs({ options: { kills: number(200), records: number(1_500_000) } });
const [kills, records] = [values.kills, values.records].map(Number);
const LARGEST_BATCH = 2000;

const began = performance.now();
const folder = mkdtempSync(join(tmpdir(), 'monagent-soak-'));
// Two agents have every feature. One keeps losing its schedule, and one has a quota that is too small for an outage.
const INSTANCES = ['full0', 'full1', 'fickle', 'tight'];
const judge = new Judge(records + LARGEST_BATCH, INSTANCES);
const azure = await new StandIn({ keepRow: judge.sawRow, logRequests: false }).start();
const tally = {
  kills: 0,
  requests: {},
  resentBatches: 0,
  configurationChanges: 0,
  onDemandRequests: 0,
  linesInFiles: 0,
  rotations: 0,
  sinkFaults: 0,
};
const operator = new Operator(azure, tally);
const sink = await startSink(judge, tally);
const agents = INSTANCES.map((name) =>
  Object.assign(new AgentProcess(join(folder, name), name, azure.connectionString), {
    epoch: 0,
    acknowledged: 0,
  }),
);
const [full, fickle, tight] = [agents.slice(0, 2), agents[2], agents[3]];
for (const agent of [...full, fickle]) agent.file = new LogFile(agent.folder, tally);
const tailing = ({ file }) => `<File path="${file.path}" from="start" />`;
fickle.extras = { logs: tailing(fickle) };
tight.extras = { attributes: 'bufferQuotaInMB="1"' };
for (const agent of full) {
  agent.extras = {
    attributes: 'sinks="otel"',
    logs: tailing(agent),
    more: String.raw`<PerformanceCounters scheduledTransferPeriod="PT5S">
      <PerformanceCounterConfiguration counterSpecifier="\Memory\Available MBytes" sampleRate="PT1S" /></PerformanceCounters>
      <Metrics resourceId="/subscriptions/soak/${agent.instance}"><MetricAggregation scheduledTransferPeriod="PT1M" /></Metrics>`,
    sinks: `<SinksConfig><Sink name="otel"><Otlp endpoint="${sink.endpoint}" /></Sink></SinksConfig>`,
  };
}

/** Sends in step with the kills, so that the load lasts as long as they do. */
async function send(agent, byFile) {
  while (judge.offered < records) {
    await until('a turn', () => judge.offered < (records * (tally.kills + 1)) / kills, { everyMs: 20 });
    if (judge.offered >= records) return;
    const { epoch } = agent;
    const batch = judge.newBatch(
      agent.instance,
      randomInt(1, Math.random() < 0.1 ? LARGEST_BATCH : 200),
      byFile && Math.random() < 0.7,
    );
    await (byFile ? agent.file.write(`${batch.lines.join('\n')}\n`) : post(agent, batch, tally));
    // A line is accepted some time after it is written, and by then the fickle agent may have no schedule.
    judge.acknowledge(batch.ids, epoch % 2 === 0 && epoch === agent.epoch && !(byFile && agent === fickle));
    agent.acknowledged += batch.ids.length;
    await delay(randomInt(60));
  }
}

/** Some lives are shorter than start-up, so that recovery is killed too. */
async function kill(agent) {
  for (;;) {
    await delay(Math.random() < 0.15 ? randomInt(400) : randomInt(400, 5000));
    await until(
      'the load',
      () =>
        judge.offered >= (records * (tally.kills - agents.length)) / kills || agent.child.exitCode !== null,
    );
    if (agent.child.exitCode !== null)
      throw new Error(`${agent.instance} exited by itself: ${agent.lastOutput}`);
    if (tally.kills === kills) return;
    if (++tally.kills % 20 === 0) console.error(`${tally.kills} kills, ${judge.offered} records`);
    await agent.stop('SIGKILL');
    agent.spawn();
  }
}

async function operate() {
  for (; tally.kills < kills; await delay(500)) operator.act([...full, tight][randomInt(3)]);
}

async function unsettle() {
  for (; tally.kills < kills; await delay(randomInt(1000, 5000))) await operator.unsettle(fickle);
}

for (const agent of agents) operator.configureLocally(agent);
await Promise.all(agents.map((agent) => agent.start()));
azure.fault = storageFaults(tally);
await Promise.all([
  operate(),
  unsettle(),
  ...agents.flatMap((agent) => [kill(agent), send(agent, false), send(agent, agent.file !== undefined)]),
]);

[azure.fault, sink.isSick] = [() => undefined, false];
const calmSinceMs = Date.now();
const allCounts = () => Promise.all(agents.map((agent) => agent.logs())).catch(() => undefined);
const isDrained = ({ accepted, waiting }, i) => waiting === 0 && accepted >= agents[i].acknowledged;
const patiently = (what, look) =>
  until(what, look, { timeoutMs: 600_000, everyMs: 1000 }).catch(console.error);
await patiently('the backlog', async () => (await allCounts())?.every(isDrained));
const [roomy, withSinks] = [INSTANCES.slice(0, 3), INSTANCES.slice(0, 2)];
await patiently('the sink', () => judge.verdict(withSinks, 'sink').lost === 0);
await patiently('the roll-ups', () => judge.rollUpVerdict(calmSinceMs).lost === 0);
const verdicts = {
  'by the schedule (Warning and worse)': judge.verdict(roomy, 'scheduled'),
  'at the sink': judge.verdict(withSinks, 'sink'),
  'minutes rolled up': judge.rollUpVerdict(calmSinceMs),
};
const underPressure = judge.verdict([tight.instance], 'scheduled');
const last = [...full, fickle].map((agent) => operator.request(agent));
await patiently('the last transfers', () => last.every((id) => operator.announced().includes(id)));
verdicts['after asking for everything'] = judge.verdict(roomy, 'all');

const counts = await allCounts();
const { dropped } = counts.at(-1);
// Under a quota, a loss is excused only by a drop that was counted.
verdicts['under a small quota, beyond counted drops'] = {
  ...underPressure,
  lost: Math.max(0, underPressure.lost - dropped),
};
const miscounted = counts.filter(
  (each, i) =>
    each.accepted !== agents[i].acknowledged ||
    each.accepted !== each.sent + each.filtered + (agents[i] === tight ? dropped : 0),
);
const announced = operator.announced();
await Promise.all(agents.map((agent) => agent.stop()));
await azure.stop();

console.table(verdicts);
console.log({
  ...tally,
  countedDrops: dropped,
  notifications: announced.length,
  repeatedNotifications: announced.length - new Set(announced).size,
  agentsWithWrongCounts: miscounted.length,
  seconds: Math.round((performance.now() - began) / 1000),
});
const isClean = Object.values(verdicts).every(({ lost, twice, invented }) => lost + twice + invented === 0);
if (isClean && miscounted.length === 0) rmSync(folder, { recursive: true });
else
  console.error(
    `The agents' folders are kept in ${folder}.`,
    counts,
    agents.map((agent) => agent.acknowledged),
  );
process.exit(isClean && miscounted.length === 0 ? 0 : 1);
