// What becomes of lines whose files are rotated, replaced, holed or written by a container, with the built agent.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { localReader } from '../../agent/index.js';
import { runCommand, startAgent, wadcfg } from '../helpers/agent.js';
import { put } from '../helpers/directories.js';
import { numbered } from '../helpers/pipeline.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';

const lines = (...texts: string[]) => texts.map((text) => `${text}\n`).join('');
const TIME = '2026-01-02T03:04:05.678Z';
const cri = (stream: string, tag: string, text: string | Buffer) =>
  Buffer.concat([Buffer.from(`${TIME} ${stream} ${tag} `), Buffer.from(text), Buffer.from('\n')]);

async function tail(glob = 'app.log') {
  const folder = scratchFolder();
  const agent = await startAgent({
    config: wadcfg(`<Logs><File path="${folder}/${glob}" from="start" /></Logs>`),
  });
  const rows = async () => {
    const all: any[] = [];
    for await (const row of localReader(agent.dataDir).logs({ from: '2000-01-01' })) all.push(row);
    return all;
  };
  const path = (name: string) => join(folder, name);
  return {
    ...{ agent, folder, path, rows },
    write(content: string | Buffer, name = 'app.log') {
      fs.mkdirSync(join(path(name), '..'), { recursive: true });
      fs.appendFileSync(path(name), content);
    },
    messages: async () => (await rows()).map(({ message }) => message).sort(),
    levels: async () => Object.fromEntries((await rows()).map(({ level, message }) => [message, level])),
  };
}

describe('rotations while the agent is stopped lose nothing', () => {
  const logrotate = (rules: string) => (site) => {
    fs.mkdirSync(site.path('old'), { recursive: true });
    const file = put(site.agent.folder, 'rules', `${site.path('app.log')} {\nrotate 9\n${rules}\n}\n`);
    execFileSync('logrotate', ['--force', '--state', join(site.agent.folder, 'state'), file]);
  };
  const moveTo = (nameOf: (count: number) => string) => (site, count: number) => {
    fs.mkdirSync(join(site.path(nameOf(count)), '..'), { recursive: true });
    fs.renameSync(site.path('app.log'), site.path(nameOf(count)));
  };
  const withLogrotate: [string, any][] = [
    ["by renaming into logrotate's olddir", logrotate('olddir old')],
    ["by copytruncate into logrotate's olddir", logrotate('olddir old\ncopytruncate')],
  ];

  it.each([
    ['by rolling to a date and a number', moveTo((count) => `app-2026-01-02-${count}.log`)],
    ['by moving several folders down', moveTo((count) => `archive/2026/01/0${count}/app.log`)],
    ...(lacks('logrotate') ? [] : withLogrotate),
  ])('%s', async (_how, rotate) => {
    const site = await tail();
    site.write(lines('line 0'));
    await expect.poll(site.messages).toEqual(['line 0']);
    await site.agent.stop();
    for (const count of [1, 2, 3]) {
      site.write(lines(`line ${count}`));
      rotate(site, count);
    }
    site.write(lines('line 4'));
    await site.agent.start();
    await expect.poll(site.messages).toEqual(numbered(5, 'line '));
  });
});

it('reads the first line after the hole that copytruncate leaves under a writer that does not append', async () => {
  const site = await tail();
  const writer = fs.openSync(site.path('app.log'), 'w');
  fs.writeSync(writer, lines('before'));
  await expect.poll(site.messages).toEqual(['before']);
  fs.truncateSync(site.path('app.log'));
  fs.writeSync(writer, lines('first', 'second'), 3_000_000);
  fs.closeSync(writer);
  await expect.poll(site.messages).toEqual(['before', 'first', 'second']);
});

it('stores only the new lines of a small file that is replaced', async () => {
  const site = await tail();
  for (const count of [7, 8, 9]) {
    fs.renameSync(put(site.folder, 'next', lines(...numbered(count))), site.path('app.log'));
    await expect.poll(site.messages).toEqual(numbered(count));
  }
});

it('waits for the rest of a traceback that stops in the middle of a line', async () => {
  const site = await tail();
  const trace =
    'ERROR:shop:failed\nTraceback (most recent call last):\n  File "a.py", line 1, in pay\nKeyError: 1';
  site.write(trace.slice(0, 60));
  await delay(2000);
  site.write(`${trace.slice(60)}\n`);
  await expect.poll(site.levels).toEqual({ [trace]: 'Error' });
});

describe("a container's log", () => {
  it('has two streams, and neither holds back or breaks into the other', async () => {
    const site = await tail();
    const trace = ['Traceback (most recent call last):', '  File "a.py", line 1, in pay', 'KeyError: 1'];
    site.write(
      Buffer.concat(
        trace.flatMap((line, at) => [cri('stderr', 'F', line), cri('stdout', 'F', `INFO ${at}`)]),
      ),
    );
    site.write(Buffer.concat([cri('stdout', 'P', 'INFO half'), cri('stderr', 'F', 'ERROR later')]));
    const whole = { [trace.join('\n')]: 'Error', 'ERROR later': 'Error' };
    await expect.poll(site.levels).toMatchObject(whole);
    await site.agent.stop('SIGKILL');
    await site.agent.start();
    site.write(cri('stdout', 'F', ' and half'));
    await expect
      .poll(site.messages)
      .toEqual([...Object.keys(whole), ...numbered(3, 'INFO '), 'INFO half and half'].sort());
  });

  it('has its parts joined as bytes, and marked where they are cut', async () => {
    const site = await tail();
    const euro = Buffer.from('5 € a piece');
    site.write(
      Buffer.concat([cri('stdout', 'P', euro.subarray(0, 3)), cri('stdout', 'F', euro.subarray(3))]),
    );
    site.write(
      Buffer.concat([...Array(20).fill(cri('stderr', 'P', 'x'.repeat(16_384))), cri('stderr', 'F', 'end')]),
    );
    await expect
      .poll(async () => (await site.messages()).map((text) => text.slice(-11)))
      .toEqual(['5 € a piece', 'xxxxxx[cut]']);
  });

  it('has a line that is split across a rotation stored as one', async () => {
    const site = await tail();
    site.write(Buffer.concat([cri('stdout', 'F', '{"msg":"first"}'), cri('stdout', 'P', 'ERROR one ')]));
    await expect.poll(site.messages).toEqual(['first']);
    fs.renameSync(site.path('app.log'), site.path('app.log.20260102-030405'));
    site.write(cri('stdout', 'F', 'line'));
    await expect.poll(site.messages).toEqual(['ERROR one line', 'first']);
  });

  it('has its last part stored when the pod goes', async () => {
    const site = await tail('*/0.log');
    site.write(
      Buffer.concat([cri('stdout', 'F', '{"msg":"first"}'), cri('stdout', 'P', 'last words')]),
      'pod/0.log',
    );
    await expect.poll(site.messages).toEqual(['first']);
    // By now the file has been closed.
    await delay(6000);
    fs.rmSync(site.path('pod'), { recursive: true });
    await expect.poll(site.messages).toEqual(['first', 'last words']);
  });

  it("takes the zone of a time that has none from the runtime's", async () => {
    const site = await tail();
    site.write(cri('stdout', 'F', '2026-01-02 08:34:05,600 ERROR in India'));
    await expect
      .poll(site.rows)
      .toMatchObject([{ time: expect.stringContaining('2026-01-02T03:04:05.6000') }]);
  });
});

it.each([
  ['IIS', lines('#Fields: date time cs-uri-stem sc-status', '2026-01-02 03:04:05 /pay 500')],
  [
    'Docker',
    lines(...['ERR', 'OR no\n'].map((log) => JSON.stringify({ log, stream: 'stderr', time: TIME }))),
  ],
  ['CRI', Buffer.concat([cri('stdout', 'P', 'ERR'), cri('stdout', 'F', 'OR no')])],
])('validate --lines reads a sample from %s as the agent does', async (_format, sample) => {
  const { stdout } = await runCommand([
    'validate',
    '--lines',
    put(scratchFolder(), 'a.log', sample),
    '--json',
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ records: 1, sent: 1, levels: { Error: 1 }, withOwnTime: 1 });
});

it('skips no line that is written once it says that it is running, with hundreds of entries', async () => {
  const folder = scratchFolder();
  const paths = numbered(800).map((name) => put(folder, `${name}/a.log`, lines('history')));
  const agent = await startAgent({
    config: wadcfg(`<Logs>${paths.map((path) => `<File path="${path}" />`).join('')}</Logs>`),
  });
  for (const path of paths.toReversed()) fs.appendFileSync(path, lines('{"msg":"new"}'));
  await expect.poll(async () => (await agent.logCounts()).accepted).toBe(paths.length);
});
