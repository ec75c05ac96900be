import fc from 'fast-check';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseConfigurationFile } from '../../agent/config/wadcfg/file.js';
import { AzureTableWriter } from '../../agent/storage/table-writer.js';
import { systemClock } from '../../agent/support/clock.js';
import { nodeFileSystem } from '../../agent/support/file-system.js';
import { RollUps } from '../../agent/transfer/roll-ups/roll-ups.js';
import {
  metricsKeyRange,
  metricsPartitionKey,
  metricsRowKeys,
  metricsTableName,
  parseMetricsTableName,
} from '../../agent/wad/metrics.js';
import { counterRow } from '../../agent/wad/rows.js';
import { parseTicks, ticksFromMs } from '../../agent/wad/ticks.js';
import { wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { IDENTITY, MemoryTable, NEVER, openPipeline, storageFor } from '../helpers/pipeline.js';
import { scratchFolder } from '../helpers/scratch.js';
import { startStandIn } from '../helpers/stand-in.js';

const azurite = useAzurite();
const NOON = Date.parse('2019-08-15T12:00:00Z');
const CPU = '\\Processor(_Total)\\% Processor Time';
const MACHINE = '/subscriptions/s/resourceGroups/g/providers/Microsoft.Compute/virtualMachines/';

/** Keeps the rows that are keyed by time. */
class MemoryMetrics {
  rows = new Map<string, any>();
  isDown = false;

  async upsertEntities({ table, entities }) {
    if (this.isDown) return { kind: 'failed', error: new Error('it is down') };
    for (const { rowKey, columns } of entities)
      if (/^\d/.test(rowKey)) this.rows.set(`${table} ${rowKey}`, JSON.parse(`{${columns}}`));
    return { kind: 'delivered' };
  }

  of(period: string) {
    const rows = [...this.rows]
      .filter(([key]) => key.startsWith(`WADMetrics${period}`))
      .map(([, row]) => row);
    return rows
      .map((row) => [
        (Date.parse(row.TIMESTAMP) - NOON) / 1000,
        row.Count,
        row.Total,
        row.Minimum,
        row.Maximum,
        row.Last,
      ])
      .sort((a, b) => a[0] - b[0]);
  }
}

async function open(
  writer,
  { dataDir = scratchFolder(), periodsSeconds = [60, 3600], ...options }: any = {},
) {
  const clock = {
    ...systemClock,
    seconds: options.startSeconds ?? 0,
    nowMs: () => NOON + clock.seconds * 1000,
  };
  clock.sleep = (ms, signal) => systemClock.sleep(ms <= 15_000 ? 0 : ms, signal);
  const readers = options.readers ?? { 'roll-ups': 5 };
  const pipeline = await openPipeline(dataDir, new MemoryTable(), {
    ...options,
    clock,
    scheduled: false,
    readers,
  });
  const buffer = pipeline.buffers.byName.performanceCounters;
  const parts = {
    ...{ ...pipeline, buffer, writer, files: nodeFileSystem, phase: 0 },
    ...{ storage: storageFor(azurite.connectionString), statePath: join(dataDir, 'roll-ups.json') },
  };
  let rollUps;
  const made = () =>
    (rollUps ??= new RollUps(parts, buffer.readers.get('roll-ups')!, {
      resourceId: options.resourceId,
      periodsSeconds,
    }));
  onTestFinished(async () => {
    await rollUps?.stop(AbortSignal.abort());
    await pipeline.close();
  });
  return {
    ...{ dataDir, buffer, pipeline },
    /** Each is the seconds since noon, a value, and perhaps a name. */
    sample: (...samples) =>
      buffer.append(
        samples.map(([seconds, value, name = CPU]) =>
          counterRow({ time: ticksFromMs(NOON + seconds * 1000), name, value }),
        ),
      ),
    runAt: (seconds) => ((clock.seconds = seconds), made().runOnce(NEVER)),
    stopAt: (seconds) => ((clock.seconds = seconds), made().stop(NEVER)),
    counts: () => buffer.readers.get('roll-ups')!.status(0),
    /** What a kill at this moment would leave. */
    snapshot() {
      const copy = scratchFolder();
      cpSync(dataDir, copy, { recursive: true });
      return copy;
    },
  };
}

describe('names and keys', () => {
  it.each([
    [
      '2019-08-15T21:00Z',
      '\\Processor Information(_Total)\\% User Time',
      '20190808',
      '2518363979999999999__:005CProcessor:0020Information:0028:005FTotal:0029:005C:0025:0020User:0020Time',
    ],
    [
      '2017-09-13T13:14Z',
      '\\LogicalDisk(_Total)\\% Disk Write Time',
      '20170907',
      '2518969923599999999__:005CLogicalDisk:0028:005FTotal:0029:005C:0025:0020Disk:0020Write:0020Time',
    ],
    [
      '2021-04-04T02:39Z',
      '/builtin/memory/percentusedmemory',
      '20210330',
      '2517847968599999999__:002Fbuiltin:002Fmemory:002Fpercentusedmemory',
    ],
  ])('are those of a real row of %s', (time, counter, date, rowKey) => {
    const start = parseTicks(time)!;
    const table = metricsTableName(60, start);
    expect([table, metricsRowKeys(start, counter).byTime]).toEqual([`WADMetricsPT1MP10DV2S${date}`, rowKey]);
    const { from, until } = parseMetricsTableName(table)!;
    expect(from <= start && start < until).toBe(true);
  });

  it('stay within a key and apart when names are very long', () => {
    const long = { deployment: '-'.repeat(128), role: '-'.repeat(128), instance: '-'.repeat(128) };
    const [a, b] = ['a', 'b'].map((end) => metricsRowKeys(0n, '\\'.repeat(1000) + end, long).byName);
    expect(a.length).toBeLessThanOrEqual(512);
    expect(a).not.toBe(b);
  });
});

describe('Metrics in a file', () => {
  const read = (xml) => parseConfigurationFile(Buffer.from(wadcfg(xml)));
  const periods = (...texts) =>
    texts.map((text) => `<MetricAggregation scheduledTransferPeriod="${text}"/>`).join('');

  it('gives each period once, in whole minutes', () => {
    const { configuration, warnings } = read(
      `<Metrics resourceId="/a">${periods('PT1H', 'PT60S', 'PT1M', 'PT90S')}</Metrics>`,
    );
    expect(configuration.local!.metrics).toEqual({ resourceId: '/a', periodsSeconds: [60, 120, 3600] });
    expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining('Using 2m')]);
  });

  it.each(['', 'dummy', '${id}', '/subscriptions/%ID%', "[concat('/a')]"])(
    'says that the resourceId "%s" is replaced',
    (id) => {
      const { configuration, warnings } = read(`<Metrics resourceId="${id}">${periods('PT1M')}</Metrics>`);
      expect(configuration.local!.metrics).toEqual({ periodsSeconds: [60] });
      expect(warnings[0].message).toContain('made from the identity');
    },
  );
});

describe('roll-ups', () => {
  it("write rows which both of a reader's range queries find", async () => {
    const resourceId = `${MACHINE}one`;
    const agent = await open(new AzureTableWriter(storageFor(azurite.connectionString)), { resourceId });
    await agent.sample([1, 4], [30, 2], [31, 7, "\\Été\\it's"], [61, 9], [125, 1]);
    await agent.runAt(130);
    const query = (counter?) => {
      const { ge, lt } = metricsKeyRange(ticksFromMs(NOON), ticksFromMs(NOON + 60_000), counter);
      const filter = `PartitionKey eq '${metricsPartitionKey(resourceId)}' and RowKey ge '${ge}' and RowKey lt '${lt}'`;
      return azurite.rows('WADMetricsPT1MP10DV2S20190808', undefined, {
        queryOptions: { filter },
        disableTypeConversion: true,
      });
    };
    expect((await query()).map((row) => row.CounterName.value)).toEqual([CPU, CPU, "\\Été\\it's"]);
    const [, first] = await query(CPU);
    // Azurite forgets that a whole number was a Double, so the next test looks at that.
    const double = (value) => ({ value });
    expect(first).toMatchObject({
      rowKey: metricsRowKeys(ticksFromMs(NOON), CPU).byName,
      ...{
        Total: double('6'),
        Minimum: double('2'),
        Maximum: double('4'),
        Average: double('3'),
        Last: double('2'),
      },
      Count: { type: 'Int32', value: '2' },
      TIMESTAMP: { type: 'DateTime', value: expect.stringContaining('2019-08-15T12:00:00') },
      RoleInstance: { value: 'Web_IN_0' },
    });
  });

  it('send whole numbers as Doubles, in transactions that a strict service takes', async () => {
    const standIn = await startStandIn();
    const agent = await open(new AzureTableWriter(storageFor(standIn.connectionString)));
    await agent.sample(...Array.from({ length: 120 }, (_, i) => [1, 2, `\\A\\${i}`]));
    await agent.runAt(70);
    const rows = standIn.tables.rows('WADMetricsPT1MP10DV2S20190808');
    expect(rows).toHaveLength(240);
    expect(rows[0].PartitionKey).toBe(':002Fmonagent:002Fdep:002FWeb:002FWeb:005FIN:005F0');
    for (const column of ['Total', 'Minimum', 'Maximum', 'Average', 'Last'])
      expect(rows[0]).toMatchObject({ [column]: 2, [`${column}@odata.type`]: 'Edm.Double' });
  });

  it.each([
    ['a copied file', `${MACHINE}copied`, [2, 3]],
    ['a scale set', '/subscriptions/s/providers/Microsoft.Compute/virtualMachineScaleSets/set', [3, 3]],
  ])('keep apart two instances that share the resource ID of %s', async (_what, resourceId, keyParts) => {
    const deployment = `shared${keyParts[0]}`;
    for (const [value, instance] of ['a', 'b'].entries()) {
      const writer = new AzureTableWriter(storageFor(azurite.connectionString));
      const agent = await open(writer, { resourceId, identity: { ...IDENTITY, deployment, instance } });
      await agent.sample([1, value]);
      await agent.runAt(70);
    }
    const rows = (await azurite.rows('WADMetricsPT1MP10DV2S20190808', deployment)).filter(({ rowKey }) =>
      /^\d/.test(rowKey),
    );
    expect(rows.map((row) => [row.RoleInstance, row.Total, row.rowKey.split('__').length])).toEqual([
      ['a', 0, keyParts[0]],
      ['b', 1, keyParts[1]],
    ]);
  });

  it('write the open windows at a stop, and go on with them after a start', async () => {
    const table = new MemoryMetrics();
    const first = await open(table);
    await first.sample([1, 5]);
    await first.runAt(2);
    expect(table.rows.size).toBe(0);
    await first.stopAt(3);
    expect(table.of('PT1H')).toEqual([[0, 1, 5, 5, 5, 5]]);
    const second = await open(table, { dataDir: first.snapshot() });
    await second.sample([20, 1]);
    await second.runAt(3700);
    expect([table.of('PT1M'), table.of('PT1H')]).toEqual([[[0, 2, 6, 1, 5, 1]], [[0, 2, 6, 1, 5, 1]]]);
  });

  it('go on from the state that format 1 saved', async () => {
    const [table, dataDir] = [new MemoryMetrics(), scratchFolder()];
    cpSync('test/fixtures/format-1-roll-ups.json', join(dataDir, 'roll-ups.json'));
    const agent = await open(table, { dataDir, startSeconds: 66 });
    await agent.sample([70, 1], [30, 100]);
    await agent.runAt(3700);
    // The first minute was written from a sample that is no longer on disk, so it is left alone.
    expect([table.of('PT1M'), table.of('PT1H')]).toEqual([[[60, 2, 8, 1, 7, 1]], [[0, 4, 113, 1, 100, 1]]]);
  });

  it('include in their first window the samples from before they were turned on', async () => {
    const table = new MemoryMetrics();
    const agent = await open(table, { readers: {} });
    await agent.sample([-5, 100], [1, 5]);
    agent.pipeline.configure({ readers: { 'roll-ups': 5 } });
    await agent.sample([2, 6]);
    await agent.runAt(70);
    expect(table.of('PT1M')).toEqual([[0, 2, 11, 5, 6, 6]]);
  });

  it('keep an hour whole when eviction takes its first samples, and never shrink a written window', async () => {
    const table = new MemoryMetrics();
    const agent = await open(table, { quotaBytes: 32_000 });
    for (let minute = 0; minute < 30; minute++) {
      await agent.sample(...Array.from({ length: 30 }, (_, second) => [minute * 60 + second, 1]));
      await agent.runAt(minute * 60 + 65);
    }
    expect(agent.buffer.segments[0].firstSequence).toBeGreaterThan(30);
    await agent.sample([40, 1]);
    await agent.runAt(3700);
    expect([table.of('PT1M')[0], table.of('PT1H')]).toEqual([[0, 30, 30, 1, 1, 1], [[0, 901, 901, 1, 1, 1]]]);
    expect(agent.counts()).toMatchObject({ sent: 900, dropped: 1, waiting: 0 });
  });

  it('leave a long outage on disk rather than in memory, and then write all of it', async () => {
    const table = Object.assign(new MemoryMetrics(), { isDown: true });
    const agent = await open(table, { periodsSeconds: [60] });
    for (let block = 0; block < 12; block++)
      await agent.sample(
        ...Array.from({ length: 1000 }, (_, i) => [
          (block * 100 + Math.floor(i / 10)) * 60,
          1,
          `\\A\\${i % 10}`,
        ]),
      );
    await expect(agent.runAt(90_000)).rejects.toThrow('it is down');
    expect(agent.counts().waiting).toBeGreaterThan(3000);
    table.isDown = false;
    await agent.runAt(90_000);
    expect(table.of('PT1M').filter(([, count]) => count === 1)).toHaveLength(12_000);
  });

  it('agree with the samples through kills, outages and steps of the clock', async () => {
    const step = fc.record({
      seconds: fc.oneof(
        { weight: 5, arbitrary: fc.integer({ min: 1, max: 50 }) },
        fc.constantFrom(-3600, -70, 3600),
      ),
      value: fc.integer({ min: -99, max: 99 }),
      then: fc.constantFrom('nothing', 'run', 'run', 'outage', 'kill'),
    });
    const property = fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 25 }), async (steps) => {
      const [table, samples] = [new MemoryMetrics(), [] as number[][]];
      let [agent, now] = [await open(table, { quotaBytes: 2 ** 20 }), 0];
      for (const { seconds, value, then } of steps) {
        samples.push([(now += seconds), value]);
        await agent.sample([now, value]);
        table.isDown = then === 'outage';
        if (then === 'kill') agent = await open(table, { dataDir: agent.snapshot() });
        else if (then !== 'nothing')
          await agent.runAt(now).catch((error) => expect(error.message).toBe('it is down'));
      }
      table.isDown = false;
      await agent.stopAt(now);
      for (const [period, length] of [
        ['PT1M', 60],
        ['PT1H', 3600],
      ] as const) {
        const starts = [...new Set(samples.map(([at]) => Math.floor(at / length) * length + 0))].sort(
          (a, b) => a - b,
        );
        const expected = starts.map((start) => {
          const values = samples
            .filter(([at]) => at >= start && at < start + length)
            .sort((a, b) => a[0] - b[0])
            .map(([, value]) => value);
          return [
            start,
            values.length,
            values.reduce((a, b) => a + b),
            Math.min(...values),
            Math.max(...values),
            values.at(-1),
          ];
        });
        expect(table.of(period)).toEqual(expected);
      }
    });
    await fc.assert(property, { seed: 15, numRuns: 12 });
  });
});
