import {
  closeSync,
  copyFileSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  truncateSync,
  writeSync,
} from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { nodeFileSystem } from '../../../agent/support/file-system.js';
import { openHandles, put } from '../../helpers/directories.js';
import { numbered } from '../../helpers/pipeline.js';
import { tailing } from '../../helpers/tailing.js';

const lines = (...texts: string[]) => texts.map((text) => `${text}\n`).join('');
const sorted = async (site) => (await site.messages()).sort();

describe('a change of the entries', () => {
  it('stops the reading of a file that is now excluded, and takes it up again when it no longer is', async () => {
    const site = await (await tailing()).start();
    site.write('debug.log', lines('one'));
    await expect.poll(site.messages).toEqual(['one']);
    await site.configure([{ exclude: 'debug.log' }]);
    site.write('debug.log', lines('two'));
    site.write('a.log', lines('other'));
    await expect.poll(site.messages).toEqual(['one', 'other']);
    expect(site.status()).toEqual({ files: 1, bytesBehind: 0 });
    await site.configure([{}]);
    await expect.poll(site.messages).toEqual(['one', 'other', 'two']);
  });

  it('gives a followed file to an entry that is put before its own', async () => {
    const site = await (await tailing()).start();
    site.write('error.log', lines('one'));
    await expect.poll(site.messages).toEqual(['one']);
    await site.configure([{ path: 'error.log', source: 'Errors' }, {}]);
    site.write('error.log', lines('two'));
    await expect.poll(site.messages).toEqual(['one', "two; TraceSource 'Errors' event"]);
  });
});

it('leaves out all that is in an excluded folder', async () => {
  const site = await tailing([{ path: '**/*.log', exclude: 'archive; old/' }]);
  for (const name of ['archive/a.log', 'shop/old/deep/a.log', 'shop/a.log'])
    put(site.folder, name, lines(name));
  await site.start();
  await expect.poll(site.messages).toEqual(['shop/a.log']);
  expect(site.status().files).toBe(1);
});

describe('each line is stored once', () => {
  it('when a log is copied to a dated name that the glob matches, and then truncated', async () => {
    const site = await (await tailing()).start();
    site.write('app-out.log', lines('one'));
    await expect.poll(site.messages).toEqual(['one']);
    copyFileSync(site.path('app-out.log'), site.path('app-out__2020-01-02_00-00-00.log'));
    await delay(200);
    truncateSync(site.path('app-out.log'));
    site.write('app-out.log', lines('two, which is longer'));
    await expect.poll(() => site.status().files).toBe(2);
    await expect.poll(site.messages).toEqual(['one', 'two, which is longer']);
  });

  it('when a numbered log only begins as its neighbour does', async () => {
    const site = await (await tailing()).start();
    for (const name of ['worker.log', 'worker-2.log']) site.write(name, lines('banner'));
    await expect.poll(site.messages).toEqual(['banner', 'banner']);
  });

  it.each([
    ['into a subfolder that the glob covers', 'live/a.log', 'live/archive/a.0.log', 'live/archive/a.0.log'],
    ['to another folder that the glob covers', 'live/a.log', 'other/a.log', 'other/a.log'],
    ['with its folder', 'live', 'done', 'done/a.log'],
  ])('when a log is moved %s', async (_how, from, to, name) => {
    const site = await tailing([{ path: '**/*.log' }]);
    for (const folder of ['live/archive', 'other']) mkdirSync(site.path(folder), { recursive: true });
    site.write('live/a.log', lines('one'));
    await site.start();
    await expect.poll(site.messages).toEqual(['one']);
    await site.stop();
    renameSync(site.path(from), site.path(to));
    site.write(name, lines('two'));
    await site.start();
    await expect.poll(site.messages).toContain('two');
    await site.stop();
    site.write(name, lines('three'));
    await site.start();
    await expect.poll(site.messages).toEqual(['one', 'two', 'three']);
    expect(site.status()).toEqual({ files: 1, bytesBehind: 0 });
  });

  it.skipIf(process.platform !== 'linux')(
    'when a quiet log gains a line and is at once moved to a subfolder that no entry names',
    async () => {
      const site = await tailing([{ path: 'a.log' }]);
      mkdirSync(site.path('old'));
      site.write('a.log', lines('one'));
      await site.start();
      await expect.poll(site.messages).toEqual(['one']);
      await expect.poll(() => openHandles(site.folder)).toEqual([]);
      site.write('a.log', lines('two'));
      renameSync(site.path('a.log'), site.path('old/a.log.1'));
      site.write('a.log', lines('three'));
      await expect.poll(() => sorted(site)).toEqual(['one', 'three', 'two']);
    },
  );

  it('when the disk is full as a file is first seen', async () => {
    let refusals = 0;
    const files = {
      ...nodeFileSystem,
      rename: (from: string, to: string) =>
        to.endsWith('marks.json') && refusals-- > 0
          ? Promise.reject(Object.assign(new Error('full'), { code: 'ENOSPC' }))
          : nodeFileSystem.rename(from, to),
    };
    const site = await (await tailing([{}], { files })).start();
    refusals = 1;
    site.write('a.log', lines('ERROR one'));
    await expect.poll(site.messages).toEqual(['ERROR one']);
    await site.stop();
    site.write('a.log', lines('ERROR two'));
    await site.start();
    await expect.poll(site.messages).toEqual(['ERROR one', 'ERROR two']);
  });
});

it('leaves short lines waiting in their file too, though their rows are many times their size', async () => {
  const site = await tailing([{}], { quotaBytes: 1_000_000, hasAccount: false });
  site.write('a.log', lines(...numbered(20_000)));
  await site.start();
  await expect.poll(site.warnings).toContain('Lines are waiting in their files');
  await site.pipeline.buffers.maintain();
  expect(site.pipeline.counts().dropped).toBe(0);
  expect(site.status().bytesBehind).toBeGreaterThan(0);
});

it.each(['utf8', 'utf16le'] as const)(
  'follows a %s log that is made long first and filled later, as a memory-mapped one is',
  async (encoding) => {
    const site = await tailing([{ from: 'end' }]);
    const writer = openSync(site.path('a.log'), 'w');
    const write = (text: string) => writeSync(writer, Buffer.from(lines(text), encoding));
    truncateSync(site.path('a.log'), 3_000_000);
    write('before');
    await site.start();
    const written = ['one', 'two'.padEnd(2000, '.'), 'three'];
    for (const [count, text] of written.entries()) {
      write(text);
      await expect.poll(site.messages).toEqual(written.slice(0, count + 1));
    }
    closeSync(writer);
  },
);

it('follows the files of a hundred folders, and of one that is made again', async () => {
  const site = await tailing([{ path: '*/a.log' }]);
  const names = numbered(100);
  for (const name of names) put(site.folder, `${name}/a.log`, lines(name));
  await site.start();
  await expect.poll(() => sorted(site)).toEqual(names.toSorted());
  rmSync(site.path(names[99]), { recursive: true });
  put(site.folder, `${names[99]}/a.log`, lines('again'));
  await expect.poll(() => sorted(site)).toEqual([...names, 'again'].sort());
});
