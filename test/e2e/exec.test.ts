import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { localReader } from '../../agent/index.js';
import { runCommand, spawnCommand, startAgent } from '../helpers/agent.js';
import { scratchFolder } from '../helpers/scratch.js';

const exec = (dataDir: string, ...command: string[]) => ['exec', '--data-dir', dataDir, '--', ...command];

async function recorded(dataDir: string) {
  const rows: any[] = [];
  for await (const row of localReader(dataDir).logs()) rows.push(row);
  return rows.map(({ level, message }) => [level, message]);
}

it('passes output and the status through, and records lines, the stack trace and the crash', async () => {
  const { dataDir } = await startAgent();
  const script = `console.log('plain\\n{"level":"warn","msg":"json"}'); process.stdin.resume().on('end', () => { throw new Error('boom'); })`;
  const { child, finished } = spawnCommand(exec(dataDir, process.execPath, '-e', script, 'secret'));
  await expect.poll(() => recorded(dataDir)).toHaveLength(2);
  child.stdin.end();
  const { code, stdout, stderr } = await finished;
  expect([code, stdout]).toEqual([1, 'plain\n{"level":"warn","msg":"json"}\n']);
  expect(stderr).toMatch(/^\[eval\]:1\n[^]*Error: boom\n +at [^]*Node\.js v/);
  expect(await recorded(dataDir)).toEqual([
    ['Information', 'plain'],
    ['Warning', 'json'],
    ['Error', stderr.trim()],
    ['Critical', `${process.execPath} exited with status 1.`],
  ]);
});

it('forwards a signal and dies of it too, and tells that from a crash', async () => {
  const { dataDir } = await startAgent();
  const { child, finished } = spawnCommand(exec(dataDir, 'sh', '-c', 'echo ready; exec sleep 100'));
  await expect.poll(() => recorded(dataDir)).toHaveLength(1);
  child.kill('SIGTERM');
  expect(await finished).toMatchObject({ signal: 'SIGTERM' });
  expect(await runCommand(exec(dataDir, 'sh', '-c', 'ulimit -c 0; kill -SEGV $$'))).toMatchObject({
    code: 139,
  });
  expect(await runCommand(exec(dataDir, 'no-such-command'))).toMatchObject({ code: 127 });
  expect(await recorded(dataDir)).toEqual([
    ['Information', 'ready'],
    ['Information', 'sh was ended by SIGTERM.'],
    ['Critical', 'sh was ended by SIGSEGV.'],
    ['Critical', 'no-such-command could not be started: there is no such command.'],
  ]);
});

it('passes a huge line through whole, and records it cut', async () => {
  const { dataDir } = await startAgent();
  const { stdout } = await runCommand(exec(dataDir, process.execPath, '-p', `'x'.repeat(2e7) + '\\nnext'`));
  expect(stdout).toHaveLength(2e7 + 6);
  expect((await recorded(dataDir)).map(([, message]) => message.slice(-6))).toEqual(['x[cut]', 'next']);
});

it('runs a flood with no agent, with its input and /dev/stderr, and says what was not stored', async () => {
  const { child, finished } = spawnCommand(
    exec(join(scratchFolder(), 'none'), 'sh', '-c', 'cat > /dev/stderr; seq 100000; exit 7'),
  );
  child.stdin.end('typed\n');
  const { code, stdout, stderr } = await finished;
  expect([code, stdout.split('\n').length]).toEqual([7, 100_001]);
  expect(stderr).toMatch(/^typed\nmonagent: 100002 records were not stored/);
});

it('slows down a flood that is larger than the backlog, and drops nothing', async () => {
  const dataDir = scratchFolder();
  let stored = 0;
  const slowAgent = createServer(async (request, response) => {
    const accepted = (await text(request)).split('\n').length - 1;
    if (stored === 0) await delay(2000);
    stored += accepted;
    response.end(JSON.stringify({ accepted }));
  });
  await once(slowAgent.listen(join(dataDir, 'agent.sock')), 'listening');
  onTestFinished(() => void slowAgent.close());
  const flood = `yes ${'x'.repeat(10_000)} | head -n 5000`;
  const { code, stdout, stderr } = await runCommand(exec(dataDir, 'sh', '-c', flood));
  expect([code, stdout.length, stderr, stored]).toEqual([0, 5000 * 10_001, '', 5000]);
});

it('ends the command when its reader goes away', async () => {
  const { child, finished } = spawnCommand(exec(scratchFolder(), 'yes'));
  child.stdout.once('data', () => child.stdout.destroy());
  expect(await finished).toMatchObject({ code: 141 });
});

it('does not wait for what the command left running', async () => {
  const { stdout, code } = await runCommand(exec(scratchFolder(), 'sh', '-c', 'sleep 1000 & echo $!'));
  expect([code, process.kill(Number.parseInt(stdout))]).toEqual([0, true]);
});

it('ends when the command is not even a name', async () => {
  expect(await runCommand(exec(scratchFolder(), ''))).toMatchObject({ code: 126 });
});
