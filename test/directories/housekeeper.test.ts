import { readdirSync, truncateSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Housekeeper } from '../../agent/directories/prune/housekeeper.js';
import { spacesOf } from '../../agent/directories/prune/spaces.js';
import { Vacancies } from '../../agent/directories/vacancies.js';
import { UserFolders } from '../../agent/folders/user-folders.js';
import { nodeFileSystem } from '../../agent/support/file-system.js';
import { put } from '../helpers/directories.js';
import { MemoryTable, NEVER, openPipeline } from '../helpers/pipeline.js';
import { scratchFolder } from '../helpers/scratch.js';

const MIB = 2 ** 20;

async function setUp(dataDir = scratchFolder()) {
  const { buffers, log, problems, clock, halt } = await openPipeline(dataDir, new MemoryTable());
  await halt();
  const context: any = {
    options: { dataDir },
    buffers,
    log,
    problems,
    clock,
    files: nodeFileSystem,
    folders: new UserFolders(),
  };
  // Each run has to see the files as they are at once.
  const vacancies = Object.assign(new Vacancies(context), { get: () => undefined });
  onTestFinished(() => vacancies.close());
  const housekeeper = new Housekeeper(context, vacancies);
  const sendEarly = vi.fn();
  const watch = ({ path }) => ({
    touches: () => true,
    schedule: { sendWithin: sendEarly },
    standingOf: ([real], { name }) =>
      real.startsWith(path) ? (name.endsWith('unsent') ? 'waiting' : 'sent') : 'unwatched',
  });
  await housekeeper.load();
  const run = async (directories, pruned = directories, pruningQuotaInMB = 4096, source = 'wadcfg') => {
    const plan: any = { directories, pruned, pruningQuotaInMB, source };
    Object.assign(housekeeper, { watched: directories.map(watch) });
    for (const space of spacesOf(plan, dataDir))
      await housekeeper.keep(plan, space, problems.part('pruning', ''), NEVER);
    return problems.list('warning').join('\n');
  };
  return { dataDir, buffers, housekeeper, clock, sendEarly, run };
}

/** Files of 1 MB, each written on the day of January 2020 that its name starts with. */
function fill(path: string, names: string[], limits = {}) {
  for (const name of names) {
    truncateSync(put(path, name, ''), MIB);
    utimesSync(join(path, name), 0, new Date(2020, 0, parseInt(name)));
  }
  return { path, confinedTo: path, quotaInMB: Infinity, ...limits };
}

it('deletes the least recently written files of a folder over quota, but not those that wait', async () => {
  const { dataDir, buffers, run } = await setUp();
  const folder = fill(join(dataDir, 'LogFiles'), ['1-unsent', '2', '3', '4', '5'], { quotaInMB: 3 });
  expect(await run([folder])).toBe('');
  expect([readdirSync(folder.path), buffers.otherBytes]).toEqual([['1-unsent', '4', '5'], 3 * MIB]);
});

it('remembers across a restart that it deleted a watched file, and no other', async () => {
  const { dataDir, housekeeper, run } = await setUp();
  const watched = fill(join(dataDir, 'LogFiles'), ['1', '2'], { quotaInMB: 2 });
  const other = fill(join(dataDir, 'CrashDumps'), ['1', '2'], { quotaInMB: 1 });
  await run([watched], [watched, other]);
  expect([readdirSync(other.path), housekeeper.hasPruned]).toEqual([['2'], false]);
  await run([{ ...watched, quotaInMB: 1 }]);
  expect((await setUp(dataDir)).housekeeper.hasPruned).toBe(true);
});

it('never deletes the newest file, and says when the quota cannot be met', async () => {
  const { dataDir, run } = await setUp();
  const folder = fill(join(dataDir, 'LogFiles'), ['1', '2-unsent', '3'], { quotaInMB: 1 });
  expect(await run([folder])).toContain('is over its quota of 1 MB');
  expect(readdirSync(folder.path)).toEqual(['2-unsent', '3']);
});

it('deletes even unsent files, last and counted, when a local resource is over its size', async () => {
  const { buffers, run } = await setUp();
  const resource = fill(scratchFolder(), ['1-not-watched']).path;
  const limits = { confinedTo: resource, quotaInMB: 100, resourceSizeInMB: 3 };
  const folder = fill(join(resource, 'logs'), ['2-unsent', '3-unsent', '4', '5'], limits);
  await run([folder]);
  expect(readdirSync(resource, { recursive: true }).sort()).toEqual([
    '1-not-watched',
    'logs',
    'logs/3-unsent',
    'logs/5',
  ]);
  expect(buffers.byName.directories.status().rejectedByReason).toEqual({ 'file-pruned-unsent': 1 });
  expect(buffers.otherBytes).toBe(0);
});

it('holds the overall quota across folders, counting files that it may not delete', async () => {
  const { dataDir, buffers, run } = await setUp();
  const logs = fill(join(dataDir, 'LogFiles'), ['2', '4', '6']);
  const dumps = fill(join(dataDir, 'CrashDumps'), ['3', '5']);
  const cache = fill(join(dataDir, 'resources/cache'), ['1']);
  await run([], [logs, dumps], 4);
  expect([logs, dumps, cache].map(({ path }) => readdirSync(path))).toEqual([['4', '6'], ['5'], ['1']]);
  expect(buffers.otherBytes).toBe(4 * MIB);
});

it.each([
  ['2099', 4_070_908_800],
  ['1970', 0],
])('lets a file dated %s neither pass for the newest nor go before older ones', async (_year, seconds) => {
  const { dataDir, run } = await setUp();
  const folder = fill(join(dataDir, 'LogFiles'), ['1', '2-open', '3-wild'], { quotaInMB: 2 });
  utimesSync(join(folder.path, '3-wild'), 0, seconds);
  await run([folder]);
  expect(readdirSync(folder.path)).toEqual(['2-open', '3-wild']);
  await run([{ ...folder, quotaInMB: 1 }]);
  expect(readdirSync(folder.path)).toEqual(['2-open']);
});

it.each([
  ['control-blob', {}, ['3-unsent'], { 'file-pruned-unsent': 2 }],
  ['control-blob', { keepsUnsent: true }, ['1-unsent', '2-unsent', '3-unsent'], {}],
  ['wadcfg', {}, ['1-unsent', '2-unsent', '3-unsent'], {}],
])(
  'under %s %j, asks for an early transfer, and leaves %j if that fails',
  async (source, more, left, counted) => {
    const { dataDir, buffers, clock, sendEarly, run } = await setUp();
    const folder = fill(join(dataDir, 'LogFiles'), ['1-unsent', '2-unsent', '3-unsent'], {
      quotaInMB: 1,
      ...more,
    });
    await run([folder], [folder], 4096, source);
    expect([readdirSync(folder.path).length, sendEarly.mock.calls.length]).toEqual([3, 1]);
    clock.monotonicMs = () => performance.now() + 20_000;
    await run([folder], [folder], 4096, source);
    expect([readdirSync(folder.path), buffers.byName.directories.status().rejectedByReason]).toEqual([
      left,
      counted,
    ]);
  },
);
