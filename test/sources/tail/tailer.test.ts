import fc from 'fast-check';
import iconv from 'iconv-lite';
import { execFileSync } from 'node:child_process';
import {
  closeSync,
  copyFileSync,
  lchownSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeSync,
} from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { withSlashes } from '../../../agent/folders/raw-path.js';
import { forEachConcurrently } from '../../../agent/support/concurrency.js';
import { nodeFileSystem } from '../../../agent/support/file-system.js';
import { joinLongText } from '../../../agent/wad/rows.js';
import { openHandles, put } from '../../helpers/directories.js';
import { numbered } from '../../helpers/pipeline.js';
import { scratchFolder } from '../../helpers/scratch.js';
import { tailing } from '../../helpers/tailing.js';

const lines = (...texts: string[]) => texts.map((text) => `${text}\n`).join('');
const count = (all: string[], line: string) => all.filter((each) => each === line).length;
const isPosix = process.platform !== 'win32';

describe('a tailed file', () => {
  it('that was there is read from its end, with its half-written line, and one that comes later is read whole', async () => {
    const site = await tailing([{ path: '**/*.log', from: 'end', exclude: 'debug*.log', source: 'Shop' }]);
    site.write('old.log', 'before\nhalf ');
    site.write('old.log.1', 'history\n');
    await site.start();
    site.write('old.log', 'a line\n');
    put(site.folder, 'a/b (x86)/new.log', lines('later'));
    put(site.folder, 'debug.log', lines('excluded'));
    put(site.folder, 'other.txt', lines('unmatched'));
    await expect
      .poll(async () => (await site.messages()).sort())
      .toEqual(["half a line; TraceSource 'Shop' event", "later; TraceSource 'Shop' event"]);
    expect((await site.rows()).map((row) => JSON.parse(row.Properties).file)).toContain(
      withSlashes(site.path('old.log')),
    );
    await site.stop();
    site.write('old.log', 'while stopped\n');
    await site.start();
    await expect.poll(site.messages).toHaveLength(3);
  });

  it.each([
    ['UTF-8 with a mark', Buffer.from('\ufeffERROR é Ċ\r\nWARN two\r\n'), undefined],
    ['UTF-16', Buffer.from('\ufeffERROR é Ċ\r\nWARN two\r\n', 'utf16le'), undefined],
    ['big-endian UTF-16 with no mark', Buffer.from('ERROR é Ċ\nWARN two\n', 'utf16le').swap16(), undefined],
    ['a code page', iconv.encode('ERROR é Ċ\rWARN two\r', 'iso-8859-3'), 'iso-8859-3'],
  ])('in %s is read as a clean one is', async (_name, bytes, encoding) => {
    const site = await tailing([{ encoding }]);
    site.write('a.log', bytes);
    await site.start();
    await expect.poll(site.rows).toMatchObject([
      { Level: 2, Message: 'ERROR é Ċ' },
      { Level: 3, Message: 'WARN two' },
    ]);
    expect(site.warnings()).toBe('');
  });

  it('that is not UTF-8 is read as Windows-1252, with a warning', async () => {
    const site = await (await tailing()).start();
    site.write('a.log', iconv.encode('café €\n', 'cp1252'));
    await expect.poll(site.messages).toEqual(['café €']);
    await expect.poll(site.warnings).toContain('Give the File an encoding');
  });

  it("in IIS's format is read by its fields, also from its middle and after they change", async () => {
    const site = await tailing([{ from: 'end' }]);
    site.write(
      'u_ex.log',
      lines('#Software: IIS', '#Fields: time', '#Fields: date time cs-uri-stem cs-username sc-status'),
    );
    await site.start();
    site.write(
      'u_ex.log',
      lines('2020-01-02 03:04:05 /pay - 500', '#Fields: sc-status date time', '200 2020-01-02 03:05:00'),
    );
    await expect.poll(site.rows).toMatchObject([
      {
        Level: 2,
        Message: '2020-01-02 03:04:05 /pay - 500',
        key: expect.stringContaining('/0637135310400000000/'),
      },
      { Level: 4 },
    ]);
    expect(JSON.parse((await site.rows())[0].Properties)).toEqual({
      'cs-uri-stem': '/pay',
      'sc-status': '500',
      file: expect.any(String),
    });
  });

  it('has a line of any length cut, and goes on after it', async () => {
    const site = await (await tailing()).start();
    site.write('a.log', lines('x'.repeat(3_000_000), 'next'));
    await expect
      .poll(async () => (await site.rows()).map((row) => joinLongText(row, 'Message').slice(-6)))
      .toEqual(['x[cut]', 'next']);
  });

  it('waits in its file while the buffer is full of unsent records, and says how far behind it is', async () => {
    const site = await tailing([{}], { quotaBytes: 1_500_000, hasAccount: false });
    const all = numbered(4000, 'n', 1000);
    site.write('a.log', lines(...all));
    await site.start();
    await expect.poll(site.warnings).toContain('Lines are waiting in their files');
    expect(site.status().bytesBehind).toBeGreaterThan(2_000_000);
    site.pipeline.configure({ hasAccount: true });
    await expect.poll(async () => (await site.messages()).length).toBe(4000);
    expect([site.pipeline.counts().dropped, site.status()]).toEqual([0, { files: 1, bytesBehind: 0 }]);
  });

  it.skipIf(process.platform !== 'linux')('that is deleted is read to its end, and then let go', async () => {
    const site = await (await tailing()).start();
    const writer = openSync(site.path('a.log'), 'a');
    writeSync(writer, '{"msg":"first"}\n');
    await expect.poll(() => openHandles(site.path('a.log')), { interval: 5 }).toHaveLength(2);
    writeSync(writer, 'last\n');
    rmSync(site.path('a.log'));
    closeSync(writer);
    await expect.poll(site.messages).toEqual(['first', 'last']);
    await expect.poll(() => openHandles(site.folder)).toEqual([]);
  });

  it('that went while the agent was stopped is counted, and not read again if its volume comes back', async () => {
    const site = await (await tailing([{ path: 'volume/*.log' }])).start();
    put(site.folder, 'volume/a.log', lines('one'));
    await expect.poll(site.messages).toEqual(['one']);
    await site.stop();
    renameSync(site.path('volume'), site.path('away'));
    await site.start();
    await expect
      .poll(() => site.pipeline.counts().rejectedByReason)
      .toEqual({ 'file-gone-while-stopped': 1 });
    site.write('away/a.log', lines('two'));
    renameSync(site.path('away'), site.path('volume'));
    await expect.poll(site.messages).toEqual(['one', 'two']);
  });

  it('is read once when its tailer is replaced in the middle of a slow turn', async () => {
    let syncMs = 0;
    const open = async (path, mode) => {
      const file = await nodeFileSystem.open(path, mode);
      return { ...file, sync: () => delay(syncMs).then(file.sync) };
    };
    const site = await (await tailing([{}], { files: { ...nodeFileSystem, open } })).start();
    syncMs = 400;
    site.write('a.log', lines(...numbered(3000, 'n', 1000)));
    await expect.poll(() => site.pipeline.counts().accepted, { interval: 10 }).toBeGreaterThan(0);
    await site.restartTailer();
    syncMs = 0;
    site.write('a.log', lines('last'));
    await expect.poll(site.messages).toContain('last');
    expect(site.pipeline.counts().accepted).toBe(3001);
  });

  it('is told from others that begin with the same lines, and from one that takes its place', async () => {
    const site = await (await tailing()).start();
    for (const name of ['a.log', 'b.log']) site.write(name, lines('banner'));
    await expect.poll(site.messages).toEqual(['banner', 'banner']);
    site.write('a.log', lines('first life'));
    await expect.poll(site.messages).toHaveLength(3);
    await site.stop();
    // On most file systems the new file gets the old one's inode.
    rmSync(site.path('a.log'));
    site.write('a.log', lines('banner', 'other life', 'and longer'));
    await site.start();
    await expect
      .poll(async () => (await site.messages()).slice(3))
      .toEqual(['banner', 'other life', 'and longer']);
  });

  it('is followed under any name that it is given while the agent is stopped', async () => {
    const site = await (await tailing([{ path: 'a.log' }])).start();
    site.write('a.log', lines('one'));
    await expect.poll(site.messages).toEqual(['one']);
    await site.stop();
    site.write('a.log', lines('two'));
    renameSync(site.path('a.log'), site.path('archived.txt'));
    site.write('a.log', lines('three'));
    await site.start();
    await expect.poll(async () => (await site.messages()).sort()).toEqual(['one', 'three', 'two']);
  });

  it.skipIf(!isPosix)("behind a link is read once, with its rotations, as a container's log is", async () => {
    const site = await tailing([{ path: 'containers/*.log' }, { path: 'pods/*/*.log' }]);
    const cri = (text) => `2020-01-02T03:04:05.5Z stdout F ${text}\n`;
    put(site.folder, 'pods/shop/0.log', cri('one'));
    mkdirSync(site.path('containers'));
    symlinkSync(site.path('pods/shop/0.log'), site.path('containers/shop.log'));
    execFileSync('mkfifo', [site.path('containers/pipe.log')]);
    await site.start();
    await expect.poll(site.messages).toEqual(['one']);
    await site.stop();
    site.write('pods/shop/0.log', cri('two'));
    renameSync(site.path('pods/shop/0.log'), site.path('pods/shop/0.log.20200102-030405'));
    site.write('pods/shop/0.log', cri('three'));
    await site.start();
    await expect.poll(async () => (await site.messages()).sort()).toEqual(['one', 'three', 'two']);
  });

  it.skipIf(process.getuid?.() !== 0)(
    "is not read through a link that another user made to root's file",
    async () => {
      const site = await tailing();
      symlinkSync(put(scratchFolder(), 'key', lines('secret')), site.path('a.log'));
      lchownSync(site.path('a.log'), 1234, 1234);
      await site.start();
      await expect.poll(site.warnings).toContain('belongs neither to root');
      expect(await site.messages()).toEqual([]);
    },
  );

  it('whose entry cannot work is a problem that names it, and the others are read', async () => {
    const site = await tailing([{ path: 'b.log', encoding: 'klingon' }, { path: 'a.log' }]);
    site.write('a.log', lines('one'));
    await site.start();
    await expect.poll(site.messages).toEqual(['one']);
    expect(site.problems()).toMatch(/b\.log" is not read: "klingon" is not an encoding/);
  });
});

it('reads each line once through any order of writes, both kinds of rotation, and restarts', async () => {
  const step = fc.constantFrom(
    'write',
    'write',
    'write',
    'rename',
    'copytruncate',
    'stop',
    'start',
    'pause',
    'pause',
  );
  const run = async (path: string, steps: string[]) => {
    const site = await (await tailing([{ path }])).start();
    const written: string[] = [];
    const write = (...texts: string[]) => (written.push(...texts), site.write('a.log', lines(...texts)));
    let rotations = 0;
    const begin = () => write('the same banner at the top of each file', `generation ${rotations}`);
    begin();
    for (const each of steps) {
      if (each === 'write') write(...numbered(3, `${written.length}.`, 200));
      else if (each === 'pause') await delay(90);
      else if (each === 'stop' || each === 'start') await site[each]();
      else {
        for (let n = rotations++; n > 0; n--)
          renameSync(site.path(`a.log.${n}`), site.path(`a.log.${n + 1}`));
        (each === 'rename' ? renameSync : copyFileSync)(site.path('a.log'), site.path('a.log.1'));
        if (each === 'copytruncate') await delay(30).then(() => truncateSync(site.path('a.log')));
        begin();
      }
    }
    await site.start();
    await expect
      .poll(async () => (await site.messages()).length, { interval: 20, message: `${path}: ${steps}` })
      .toBeGreaterThanOrEqual(written.length);
    // A start looks at every file again, so any line that would be read twice has been by the time this one is.
    await site.stop();
    write('the last line');
    await site.start();
    await expect.poll(site.messages, { interval: 20 }).toContain('the last line');
    const stored = await site.messages();
    const wrong = [...new Set([...stored, ...written])].filter(
      (line) => count(stored, line) !== count(written, line),
    );
    expect(wrong.map((line) => `${line.trim()} x${count(stored, line)}`).join(), `${path}: ${steps}`).toBe(
      '',
    );
    await site.stop();
  };
  const cases = fc.sample(
    fc.tuple(fc.constantFrom('a.log', 'a.log*'), fc.array(step, { minLength: 6, maxLength: 20 })),
    Math.ceil(fc.readConfigureGlobal().numRuns! / 2),
  );
  await forEachConcurrently(cases, 10, ([path, steps]) => run(path, steps));
}, 0);
