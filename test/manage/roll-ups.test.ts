// Reading and pruning the tables of roll-ups. Their rows are made by the agent's own code.
import { describe, expect, it } from 'vitest';
import { deleteTable, listTables } from '../../agent/storage/table-requests.js';
import { metricsTransactions } from '../../agent/transfer/roll-ups/metrics-rows.js';
import { partitionKey } from '../../agent/wad/keys.js';
import { ticksFromMs } from '../../agent/wad/ticks.js';
import { runCommand } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { fleetFor } from '../helpers/fleet.js';
import { heartbeatText } from '../helpers/heartbeat.js';
import { storageFor } from '../helpers/pipeline.js';
import { startStandIn } from '../helpers/stand-in.js';

const azurite = useAzurite();
const [HOUR, BEGAN] = [3_600_000, Date.UTC(2024, 0, 1)];
const [SAMPLES, CPU] = ['WADPerformanceCountersTable', '\\Processor(_Total)\\% Processor Time'];
const MONTH = { from: '2024-01-01', to: '2024-01-31' };
const identity = (instance: string) => ({ deployment: 'prod', role: 'Web', instance });
const hours = (from: number, until: number) => Array.from({ length: until - from }, (_, i) => from + i);

async function account() {
  const azure = await startStandIn();
  const rollUp = (instance: string, hour: number, { takenMs = BEGAN, Maximum = 30 } = {}) => {
    const aggregate = {
      CounterName: CPU,
      Count: 10,
      Total: 200,
      Average: 20,
      Minimum: 10,
      Maximum,
      Last: 15,
    };
    const startMinute = Number(ticksFromMs(BEGAN + hour * HOUR) / 600_000_000n);
    const window: any = {
      identity: identity(instance),
      periodMinutes: 60,
      startMinute,
      aggregates: () => [aggregate],
    };
    const [{ table, partitionKey, entities }] = metricsTransactions([
      { window, resourceId: '/set', isShared: true },
    ]);
    for (const { rowKey, columns } of entities)
      azure.tables.put(
        table,
        { PartitionKey: partitionKey, RowKey: rowKey, ...JSON.parse(`{${columns}}`) },
        takenMs,
      );
    return table;
  };
  const sample = (instance: string, hour: number, CounterValue: number) => {
    const ticks = ticksFromMs(BEGAN + hour * HOUR);
    azure.tables.put(SAMPLES, {
      ...{ PartitionKey: partitionKey(ticks), RowKey: instance, EventTickCount: String(ticks) },
      ...{ DeploymentId: 'prod', Role: 'Web', RoleInstance: instance, CounterName: CPU, CounterValue },
    });
  };
  const announce = (instance: string, metrics?: object) =>
    azure.blobs.put('monagent-fleet', `heartbeats/prod/Web/${instance}`, heartbeatText({ metrics }));
  const command = (args: string) =>
    runCommand(args.split(' '), { env: { AZURE_STORAGE_CONNECTION_STRING: azure.connectionString } });
  return { azure, fleet: fleetFor(azure.connectionString), rollUp, sample, announce, command };
}

const HOURLY = { resourceId: '/set', periodsSeconds: [60, 3600] };

describe('counters over a long period', () => {
  it('come from roll-ups with their extremes, and from samples for each instance and stretch that has none', async () => {
    const { fleet, rollUp, sample, announce, command } = await account();
    for (const instance of ['a', 'b']) announce(instance, HOURLY);
    announce('plain');
    for (const hour of hours(0, 720)) rollUp('a', hour, { Maximum: hour === 400 ? 99 : 30 });
    for (const hour of [...hours(100, 200), ...hours(300, 700)]) rollUp('b', hour);
    // A sample inside a window is counted there already.
    for (const instance of ['a', 'b']) sample(instance, 150.5, 1000);
    for (const [hour, value] of [
      [50, 1],
      [250, 77],
      [700, 5],
    ])
      sample('b', hour, value);
    sample('plain', 10, 3);
    sample('retired', 500, 4);

    const series = await fleet.counterSeries(MONTH);
    expect(series).toMatchObject([
      { instance: 'a', name: CPU, count: 7200, min: 10, mean: 20, max: 99, last: 15, rollUpSeconds: 3600 },
      { instance: 'b', count: 5003, min: 1, max: 77, last: 5 },
      { instance: 'plain', count: 1, max: 3, rollUpSeconds: undefined },
      { instance: 'retired', count: 1, max: 4 },
    ]);
    expect(series[0].points).toHaveLength(360);
    expect(await fleet.counterSeries({ ...MONTH, grep: 'memory' })).toEqual([]);

    const { stdout } = await command('counters --since 2024-01-01 --until 2024-01-31 --plot --instance a');
    expect(stdout).toMatch(/Web\/a +▃+█▃+ +10 +20 +99 +15\n[^]*1 of 1 series are from roll-ups/u);
  });

  it('are not double counted when many instances each have their own gaps', async () => {
    const { fleet, rollUp, sample, announce } = await account();
    for (const number of hours(1, 41)) {
      announce(`i${number}`, HOURLY);
      rollUp(`i${number}`, number);
      for (const hour of [number - 0.5, number + 0.5, number + 1]) sample(`i${number}`, hour, 1);
    }
    const series = await fleet.counterSeries({ from: '2024-01-01', to: '2024-01-06' });
    expect(series.map(({ count }) => count)).toEqual(Array(40).fill(12));
  });

  it('a short period has the samples, and the roll-ups of an instance that sends no samples', async () => {
    const { fleet, rollUp, sample, announce } = await account();
    for (const instance of ['a', 'b']) {
      announce(instance, { ...HOURLY, periodsSeconds: [3600] });
      rollUp(instance, 1);
    }
    sample('a', 1.5, 7);
    expect(await fleet.counterSeries({ from: '2024-01-01', to: '2024-01-01T03:00Z' })).toMatchObject([
      { instance: 'a', count: 1, max: 7 },
      { instance: 'b', count: 10, max: 30 },
    ]);
  });
});

describe('pruning roll-ups', () => {
  it('drops an old table only when every row of it may go, and names it first in a dry run', async () => {
    const { azure, fleet, rollUp, command } = await account();
    const [own, shared, late, foreign] = [0, 240, 480, 720].map((hour) => rollUp('a', hour));
    rollUp('b', 240);
    rollUp('a', 481, { takenMs: Date.now() });
    azure.tables.put(foreign, { PartitionKey: 'x', RowKey: 'y', Host: 'linux' }, BEGAN);
    const current = rollUp('a', Math.floor((Date.now() - BEGAN) / HOUR) - 1);
    azure.tables.put('WADMetricsOfOurOwn', { PartitionKey: 'x', RowKey: 'y' }, BEGAN);

    const { stdout } = await command('prune --older-than 30d --instance a');
    expect(stdout).toContain(`  the whole table ${own}\n`);
    expect(stdout).toContain(`Left ${shared} whole: it has rows of other instances.`);
    expect(azure.tables.names.size).toBe(6);

    expect(await fleet.prune({}, { olderThanMs: 720 * HOUR, confirm: true })).toMatchObject({
      droppedTables: [own, shared],
      keptTables: [{ table: late }, { table: foreign }],
      skipped: [],
    });
    expect([...azure.tables.names.keys()]).toEqual([late, foreign, current, 'WADMetricsOfOurOwn']);
  });

  it('says that it may not list tables only to a fleet that has roll-ups', async () => {
    const { azure, fleet, announce } = await account();
    azure.fault = ({ path }) => (path === 'Tables' ? { status: 403 } : undefined);
    const skipped = async () =>
      (await fleet.prune({}, { olderThanMs: HOUR })).skipped.map(({ what }) => what);
    expect(await skipped()).toEqual([]);
    announce('a', HOURLY);
    expect(await skipped()).toEqual(['the tables of roll-ups']);
  });

  it('lists and drops tables in requests that Azurite accepts', async () => {
    const storage = storageFor(azurite.connectionString);
    await azurite.table('Dropped').createTable();
    expect(await listTables(storage)).toContain('Dropped');
    await deleteTable(storage, 'Dropped');
    expect(await listTables(storage)).not.toContain('Dropped');
  });
});
