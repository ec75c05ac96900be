import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CounterSource } from '../../../agent/sources/counters/counter-source.js';
import { checkCounters } from '../../../agent/sources/counters/host-counters.js';
import { LINUX_OBJECTS } from '../../../agent/sources/counters/linux/objects.js';
import { MOST_READINGS } from '../../../agent/sources/counters/sampler.js';
import { MOST_SUPPLIED, SuppliedCounters } from '../../../agent/sources/counters/supplied-counters.js';
import { systemClock } from '../../../agent/support/clock.js';
import { counterList, openSource, writeFiles } from '../../helpers/host-sources.js';
import { numbered } from '../../helpers/pipeline.js';
import { manualSampler } from '../../helpers/sampling.js';
import { scratchFolder } from '../../helpers/scratch.js';

const SWITCHES = '\\System\\Context Switches/sec';
const QUEUED = '\\ASP.NET\\Requests Queued';

/** Samples a /proc and /sys that the test writes. */
function onHost(counters: any[], files: Record<string, string> = {}) {
  const root = scratchFolder();
  writeFiles(root, files);
  return { ...manualSampler(counters, { root }), root, write: (more) => writeFiles(root, more) };
}
const switches = (count: number) => ({ 'proc/stat': `ctxt ${count}\n` });
const processFile = (pid: number, name: string, ticks: number, started = pid) => ({
  [`proc/${pid}/stat`]: `${pid} (${name}) S 1 1 1 0 -1 0 0 0 0 0 ${ticks} 0 0 0 20 0 3 0 ${started} 0 0`,
});

test('a rate has no row until a whole period is behind it, and a level has one at once', async () => {
  const host = onHost(
    [
      [SWITCHES, 180],
      ['\\memory\\AVAILABLE Mbytes', 180],
      ['\\Memory\\Available Bytes', 0],
    ],
    {
      ...switches(1000),
      'proc/meminfo': 'MemAvailable:   3000 kB\n',
    },
  );
  expect(await host.valuesAt(0)).toEqual({ '\\memory\\AVAILABLE Mbytes': 2 });
  expect(host.warnings()).toEqual([]);
  host.write(switches(19_000));
  expect(await host.valuesAt(179)).toEqual({});
  expect(await host.valuesAt(180)).toEqual({ [SWITCHES]: 100, '\\memory\\AVAILABLE Mbytes': 2 });
});

test('a kernel counter that goes backwards gives no row, and is the baseline for the next', async () => {
  const host = onHost([SWITCHES], switches(5000));
  await host.valuesAt(0);
  host.write(switches(10));
  expect(await host.valuesAt(1)).toEqual({});
  host.write(switches(40));
  expect(await host.valuesAt(2)).toEqual({ [SWITCHES]: 30 });
  expect(host.warnings()).toEqual([]);
});

test("processor time is split as Windows splits it, and Processor Information has Windows' instances", async () => {
  const host = onHost(['\\Processor(0)\\*', '\\Processor Information(*)\\% Processor Time'], {
    'proc/stat': 'cpu0 0 0 0 0 50 0 0 0 0 0\ncpu1 0 0 0 0 0 0 0 0 0 0\n',
  });
  await host.valuesAt(0);
  host.write({ 'proc/stat': 'cpu0 30 10 10 31 49 4 6 10 20 0\ncpu1 10 0 0 90 0 0 0 0 0 0\n' });
  expect(await host.valuesAt(1)).toEqual({
    '\\Processor(0)\\% Processor Time': 70,
    '\\Processor(0)\\% User Time': 40,
    '\\Processor(0)\\% Privileged Time': 20,
    '\\Processor(0)\\% Interrupt Time': 4,
    '\\Processor(0)\\% DPC Time': 6,
    '\\Processor(0)\\% Idle Time': 30,
    '\\Processor Information(0,0)\\% Processor Time': 70,
    '\\Processor Information(0,1)\\% Processor Time': 10,
    '\\Processor Information(0,_Total)\\% Processor Time': 40,
    '\\Processor Information(_Total)\\% Processor Time': 40,
  });
});

test('processes come, go and reuse IDs without a jump in any rate', async () => {
  const name = (instance) => `\\Process(${instance})\\% Processor Time`;
  const host = onHost([name('*')], { ...processFile(10, 'web', 9000), ...processFile(20, 'web', 500) });
  await host.valuesAt(0);
  host.write({
    ...processFile(10, 'web', 9150),
    ...processFile(20, 'web', 510),
    ...processFile(30, 'a) (b', 70),
  });
  expect(await host.valuesAt(1)).toEqual({ [name('web')]: 150, [name('web#1')]: 10, [name('_Total')]: 160 });
  rmSync(join(host.root, 'proc/10'), { recursive: true });
  host.write({ ...processFile(20, 'web', 530), ...processFile(30, 'a) (b', 75) });
  expect(await host.valuesAt(2)).toEqual({ [name('web')]: 20, [name('a] [b')]: 5, [name('_Total')]: 25 });
  host.write(processFile(20, 'web', 8000, 99));
  expect(await host.valuesAt(3)).toEqual({ [name('a] [b')]: 0, [name('_Total')]: 0 });
});

test('a process is known by its whole name when the kernel has cut or replaced it', async () => {
  const host = onHost(['\\Process(*)\\ID Process'], {
    ...{ ...processFile(1, 'MainThread', 0), 'proc/1/cmdline': '/usr/bin/node\0app.js' },
    ...{ ...processFile(2, 'systemd-journal', 0), 'proc/2/cmdline': '/lib/systemd/systemd-journald\0' },
  });
  expect(await host.valuesAt(0)).toMatchObject({
    '\\Process(node)\\ID Process': 1,
    '\\Process(systemd-journald)\\ID Process': 2,
  });
});

test("a process whose command line hangs goes by the kernel's name, and holds up no other", async () => {
  const host = onHost(['\\Process(*)\\ID Process'], {
    ...processFile(1, 'stuck-on-a-moun', 0),
    ...processFile(2, 'web', 0),
  });
  // A FIFO answers no reader until it has a writer.
  const commandLine = join(host.root, 'proc/1/cmdline');
  execFileSync('mkfifo', [commandLine]);
  const expected = { '\\Process(stuck-on-a-moun)\\ID Process': 1, '\\Process(web)\\ID Process': 2 };
  expect(await host.valuesAt(0)).toMatchObject(expected);
  expect(await host.valuesAt(1)).toMatchObject(expected);

  writeFileSync(commandLine, '');
  rmSync(commandLine);
  host.write({ 'proc/1/cmdline': '/bin/stuck-on-a-mount\0' });
  let second = 1;
  await expect
    .poll(() => host.valuesAt(++second))
    .toMatchObject({ '\\Process(stuck-on-a-mount)\\ID Process': 1 });
});

test('a mapped Btrfs disk is found without /dev, and a disk that is mounted over has no rows', async () => {
  const stats = (reads) => ({
    'proc/diskstats': ['253 0 dm-0', '8 1 sda1'].map((id) => `${id} ${reads} 0 0 0 0 0 0 0 0 0 0\n`).join(''),
  });
  const host = onHost(['\\LogicalDisk(/*)\\Disk Reads/sec', '\\LogicalDisk(/covered)\\Disk Reads/sec'], {
    ...stats(1),
    'proc/self/mountinfo': [
      '1 1 0:30 / /data rw - btrfs /dev/mapper/vg-data rw',
      '2 1 8:1 / /covered rw - ext4 /dev/sda1 rw',
      '3 2 0:50 / /covered rw - nfs server:/export rw',
    ].join('\n'),
    ...{ 'sys/block/dm-0/dm/name': 'vg-data\n', 'data/x': '', 'covered/x': '' },
  });
  await host.valuesAt(0);
  host.write(stats(8));
  expect(await host.valuesAt(1)).toEqual({ '\\LogicalDisk(/data)\\Disk Reads/sec': 7 });
});

test('a disk is counted once, whatever its partitions and mounts, in seconds and bytes', async () => {
  const stats = (n) =>
    ['8 0 sda', '8 1 sda1'].map((id) => `${id} ${10 * n} 0 ${80 * n} ${50 * n} 0 0 0 0 0 ${250 * n} 0\n`);
  const host = onHost(['\\PhysicalDisk(_Total)\\*', '\\LogicalDisk(*)\\Disk Reads/sec'], {
    'proc/diskstats': stats(1).join(''),
    'proc/self/mountinfo': [
      '1 1 8:1 /x /my\\040data/again rw - ext4 /dev/sda1 rw',
      '2 1 8:1 / /my\\040data rw shared:1 - ext4 /dev/sda1 rw',
      '3 1 0:50 / /sys rw - nfs server:/export rw',
    ].join('\n'),
    ...{ 'sys/block/sda/device/x': '', 'my data/again/x': '' },
  });
  await host.valuesAt(0);
  host.write({ 'proc/diskstats': stats(2).join('') });
  const values = await host.valuesAt(1);
  expect(values).toMatchObject({
    '\\PhysicalDisk(_Total)\\Disk Read Bytes/sec': 40_960,
    '\\PhysicalDisk(_Total)\\Avg. Disk sec/Read': 0.005,
    '\\PhysicalDisk(_Total)\\Avg. Disk sec/Write': 0,
    '\\PhysicalDisk(_Total)\\% Disk Time': 5,
    '\\PhysicalDisk(_Total)\\% Idle Time': 75,
  });
  expect(Object.entries(values).filter(([name]) => name.includes('Logical'))).toEqual([
    ['\\LogicalDisk(/my data)\\Disk Reads/sec', 10],
    ['\\LogicalDisk(_Total)\\Disk Reads/sec', 10],
  ]);
});

test('the Hyper-V adapter answers to its Windows name, and a wildcard still has it once', async () => {
  const line = (name) => `${name}: 1 2 3 4 0 0 0 0 5 6 7 8 0 0 0 0\n`;
  const hyperV = '\\Network Interface(Microsoft Hyper-V Network Adapter)\\Current Bandwidth';
  const host = onHost(
    ['\\Network Interface(*)\\Current Bandwidth', hyperV, '\\Network Adapter(*)\\*Outbound Errors'],
    {
      'proc/net/dev': ['    lo', '  eth0', 'docker0'].map(line).join(''),
      'sys/class/net/eth0/device/uevent': 'DRIVER=hv_netvsc\n',
      'sys/class/net/eth0/speed': '40000\n',
    },
  );
  expect(await host.valuesAt(0)).toEqual({
    '\\Network Interface(eth0)\\Current Bandwidth': 4e10,
    [hyperV]: 4e10,
    '\\Network Adapter(eth0)\\Packets Outbound Errors': 7,
    '\\Network Adapter(docker0)\\Packets Outbound Errors': 7,
  });
});

test('repeated and overlapping specifiers give one row, at the fastest of their rates', async () => {
  const [every, web] = ['\\Process(*)\\Thread Count', '\\Process(web)\\Thread Count'];
  const host = onHost([[every, 2], web, web.toUpperCase(), [web, 2]], processFile(1, 'web', 0));
  const names = async (seconds) => (await host.samplesAt(seconds)).map(({ name }) => name);
  expect(await names(0)).toEqual([web, '\\Process(_Total)\\Thread Count']);
  expect(await names(1)).toEqual([web]);
});

test('a change of configuration leaves an unchanged counter its baseline and its turn', async () => {
  const host = onHost([[SWITCHES, 60]], switches(0));
  await host.valuesAt(0);
  await host.valuesAt(30);
  host.configure([QUEUED, [SWITCHES, 60]]);
  host.write(switches(600));
  expect(await host.valuesAt(31)).toEqual({});
  expect(await host.valuesAt(60)).toEqual({ [SWITCHES]: 10 });
});

test("an application's latest value is sampled until it is stale, and never replaces the host's", async () => {
  const host = onHost([QUEUED, '\\Shop(*)\\Orders', '\\Process(*)\\ID Process'], processFile(5, 'web', 0));
  const names = [QUEUED.toLowerCase(), '\\Shop(EU)\\Orders', '\\Process(web)\\ID Process'];
  await host.post([{ name: QUEUED, value: 1 }, ...names.map((name) => ({ name, value: 2 }))]);
  expect(await host.valuesAt(120)).toMatchObject({ [QUEUED]: 2, [names[1]]: 2, [names[2]]: 5 });
  expect(host.warnings()).toEqual([]);
  expect(await host.valuesAt(121)).not.toHaveProperty([QUEUED]);
  expect(host.warnings()[0]).toContain('POST /counters');
});

test('a value sent once is sampled even when the period is long', async () => {
  const host = onHost([[QUEUED, 600]]);
  await host.valuesAt(0);
  await host.valuesAt(1);
  await host.post([{ name: QUEUED, value: 3 }]);
  expect([await host.valuesAt(600), await host.valuesAt(1200)]).toEqual([{ [QUEUED]: 3 }, {}]);
});

test('bad lines and names past the limit are refused and counted, and stale names make room', async () => {
  const host = onHost(['\\Shop\\*', '\\Shop\\n*']);
  const bad = [
    null,
    { name: QUEUED, value: '1' },
    { name: 'Queued', value: 1 },
    { name: '\\A(*)\\B', value: 1 },
  ];
  expect(await host.post(bad)).toMatchObject({
    accepted: 0,
    rejected: [1, 2, 3, 4].map((line) => ({ line })),
  });
  const many = numbered(MOST_SUPPLIED + 1, '\\Shop\\n').map((name) => ({ name, value: 1 }));
  expect((await host.post(many)).accepted).toBe(MOST_SUPPLIED);
  expect(host.rejected).toEqual([...bad.map(() => 'malformed'), 'too-many-names']);
  expect(await host.samplesAt(0)).toHaveLength(MOST_READINGS);
  expect(host.warnings()).toEqual([expect.stringContaining('cut short')]);
  await host.valuesAt(121);
  expect((await host.post(many.slice(-1))).accepted).toBe(1);
});

test.each([
  ['\\Processor\\% Processor Time', 'Write \\Processor(*)\\% Processor Time'],
  ['\\Memory(_Total)\\Available Bytes', 'Leave out the brackets'],
  ['\\LogicalDisk(C:)\\% Free Space', 'This host has _Total, /'],
  ['\\Proccessor(*)\\% Idle Time', 'Did you mean Processor?'],
  ['\\.NET CLR Memory(_Global_)\\% Time in GC', /POST \/counters\.$/],
  ['\\Process(WaWorkerHost)\\Thread Count', 'no process has that name'],
  ['\\\\elsewhere\\Memory\\Available Bytes', "only this computer's counters"],
  ['Memory\\Available Bytes', 'write it as \\Object\\Counter'],
])('the counter %s is explained', async (entry, why) => {
  const skipped = await checkCounters(counterList([entry]), { objects: LINUX_OBJECTS });
  expect(skipped).toMatchObject([{ entry }]);
  expect(skipped[0].message).toMatch(why);
});

/** Time that passes only in waits, and stands still from `endMs`. */
function virtualClock(endMs: number, stepAt = (ms: number) => 0 * ms) {
  const clock = {
    ms: 0,
    monotonicMs: () => clock.ms,
    nowMs: () => 1e12 + clock.ms + stepAt(clock.ms),
    async sleep(ms, signal) {
      await systemClock.sleep(clock.ms + ms > endMs ? Infinity : 0, signal);
      clock.ms += Math.max(0, ms);
    },
  };
  return clock;
}

/** A source over one object, whose figure is the time. Reading it takes `costMs`. */
async function sampleTime(clock, costMs: number, pausesMs: number[] = []) {
  const read = () => [{ figures: { ms: (clock.ms += costMs + (pausesMs.shift() ?? 0)) } }];
  const counters = [
    { name: 'Level', meaning: '', value: () => 1 },
    { name: 'Rate', meaning: '', value: ({ gain, seconds }) => gain('ms') / seconds },
  ];
  const sampling = await openSource((context) => {
    const supplied = new SuppliedCounters(clock, context.buffers.performanceCounters);
    return new CounterSource(context, { objects: [{ name: 'Time', counters, read }] }, supplied);
  }, clock);
  sampling.apply({ counters: ['\\Time\\Level', '\\Time\\Rate'] });
  return sampling;
}

test('when the clock steps an hour either way, only the stamps move, and each tick is one append', async () => {
  const clock = virtualClock(4000, (ms) => ({ 2000: 3_600_000, 3000: -3_600_000 })[ms] ?? 0);
  const { rows, appends } = await sampleTime(clock, 0);
  await expect.poll(() => appends).toEqual([1, 2, 2, 2, 2]);
  const rates = rows.filter((row) => row.CounterName.endsWith('Rate'));
  expect(rates.map((row) => row.CounterValue)).toEqual([1000, 1000, 1000, 1000]);
  expect(rates.map((row) => row.ms - 1e12)).toEqual([1000, 3_602_000, -3_597_000, 4000]);
});

test('counters that are costly to read take no more than a tenth of the time, and it says so', async () => {
  const { rows, warnings } = await sampleTime(virtualClock(10_000), 500);
  const times = () => rows.filter((row) => row.CounterName.endsWith('Level')).map((row) => row.ms - 1e12);
  await expect.poll(times).toEqual([0, 5000, 10_000]);
  expect(warnings()).toContain('less often than configured');
});

test('after a pause in the middle of a sample, counters rest five seconds at most, and the log says so', async () => {
  const { rows, warnings, log } = await sampleTime(virtualClock(13_000), 0, [0, 5000]);
  const times = () => rows.filter((row) => row.CounterName.endsWith('Level')).map((row) => row.ms - 1e12);
  await expect.poll(times).toEqual([0, 1000, 11_000, 12_000, 13_000]);
  expect([log.lines, warnings()]).toEqual([[expect.stringContaining('less often than configured')], '']);
});

test('a disk keeps its name when it is mounted again under a shorter path, and each named mount point answers', async () => {
  const mounts = ['1 1 8:1 / /mnt/data rw - ext4 /dev/sda1 rw', '2 1 0:9 / /scratch rw - tmpfs tmpfs rw'];
  const named = ['/mnt/data', '/d', '/scratch'].map((point) => `\\LogicalDisk(${point})\\Free Megabytes`);
  const host = onHost([...named, '\\LogicalDisk(*)\\Disk Reads/sec'], {
    ...{ 'mnt/data/x': '', 'd/x': '', 'scratch/x': '' },
    'proc/diskstats': '8 1 sda1 1 0 0 0 0 0 0 0 0 0 0\n',
    'proc/self/mountinfo': mounts.join('\n'),
  });
  await host.valuesAt(0);
  host.write({
    'proc/diskstats': '8 1 sda1 8 0 0 0 0 0 0 0 0 0 0\n',
    'proc/self/mountinfo': [...mounts, '3 1 8:1 / /d rw - ext4 /dev/sda1 rw'].join('\n'),
  });
  expect(await host.valuesAt(1)).toEqual({
    ...Object.fromEntries(named.map((name) => [name, expect.any(Number)])),
    '\\LogicalDisk(/mnt/data)\\Disk Reads/sec': 7,
    '\\LogicalDisk(_Total)\\Disk Reads/sec': 7,
  });
});
