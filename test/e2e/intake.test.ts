import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runCommand, startAgent, TestAgent } from '../helpers/agent.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';

const LISTEN = ['--listen', '127.0.0.1:0'];
const MIB = 2 ** 20;

async function postTo(agent, headers = {}) {
  const outgoing = request(`http://${(await agent.status()).listening.listen}/logs`, {
    method: 'POST',
    headers,
    agent: false,
  }).end('hello');
  const [response] = await once(outgoing, 'response');
  return response.resume().statusCode;
}

describe('POST /logs', () => {
  it('stores the good lines around bad ones, names each bad one and counts it', async () => {
    const agent = await startAgent();
    const reply = await agent.post([
      'good',
      { level: 'loud' },
      '',
      { time: 'soon' },
      'x'.repeat(300_000),
      'good',
    ]);
    expect(reply).toMatchObject({
      status: 200,
      accepted: 2,
      rejected: [{ line: 2 }, { line: 4 }, { line: 5, reason: 'the line is longer than 256 KiB' }],
    });
    expect(await agent.logCounts()).toMatchObject({
      accepted: 2,
      rejectedByReason: { 'bad-level': 1, 'bad-time': 1, 'too-long': 1 },
    });
  });

  it('takes 16 MiB, and refuses a byte more however it is sent', async () => {
    const agent = await startAgent();
    const body = `${'x'.repeat(1023)}\n`.repeat(16 * 1024);
    const status = async (sent, headers = {}) => (await agent.request('POST', '/logs', sent, headers)).status;
    const gzip = { 'Content-Encoding': 'gzip' };
    const keepAlive = { Connection: 'keep-alive' };
    expect(await status(`${body}y`, keepAlive)).toBe(413);
    expect(await status(`${body}y`, { ...keepAlive, 'Transfer-Encoding': 'chunked' })).toBe(413);
    expect([
      await status(gzipSync(`${body}y`), gzip),
      await status('plain', gzip),
      await status(gzipSync('a'), gzip),
      await status(body),
    ]).toEqual([413, 400, 200, 200]);
    expect((await agent.logCounts()).accepted).toBe(16 * 1024 + 1);
  });

  it('answers 503 with Retry-After while unfinished bodies hold its memory', async () => {
    const agent = await startAgent({ args: LISTEN });
    const url = `http://${(await agent.status()).listening.listen}/logs`;
    const retryAfter = async (body = 'x'.repeat(40_000)) =>
      (await fetch(url, { method: 'POST', body })).headers.get('retry-after');
    const hogs = new Set<ReturnType<typeof request>>();
    // A probe that comes while a hog's last bytes are on their way can take its room. The hog is then refused, and so
    // is one that outlasts the time limit. Either is replaced.
    const afterHogging = async () => {
      while (hogs.size < 3) {
        const hog = request(url, { method: 'POST', agent: false });
        const leave = () => (hogs.delete(hog), hog.destroy());
        hogs.add(hog.on('response', leave).on('error', leave));
        await new Promise((resolve) => hog.write(Buffer.alloc(16 * MIB, 'x'), resolve));
      }
      return retryAfter();
    };
    await expect.poll(afterHogging).toBe('1');
    expect(await retryAfter('a small one has a share of its own')).toBeNull();
    const headers = { 'Content-Type': 'application/x-protobuf' };
    const refusalInProtobuf = async () => {
      await afterHogging();
      const body = 'x'.repeat(40_000);
      return (await fetch(url.replace('/logs', '/v1/logs'), { method: 'POST', headers, body })).text();
    };
    await expect.poll(refusalInProtobuf).toBe('\x12\x27too many large requests are in progress');
    for (const hog of hogs) hog.destroy();
    await expect.poll(retryAfter).toBeNull();
  });
});

describe('the TCP port', () => {
  it('refuses a web page, also one that has pointed its own name at loopback', async () => {
    const agent = await startAgent({ args: LISTEN });
    const attempts = [
      { Origin: 'https://page.example' },
      { Origin: 'null' },
      { 'Sec-Fetch-Site': 'cross-site' },
      { Host: 'page.example' },
      {},
    ];
    expect(await Promise.all(attempts.map((headers) => postTo(agent, headers)))).toEqual([
      403, 403, 403, 403, 200,
    ]);
    expect((await agent.logCounts()).accepted).toBe(1);
  });

  it('asks for the token, and takes a new one without a restart', async () => {
    const agent = new TestAgent({ args: [...LISTEN, '--token-file', 'token'] });
    writeFileSync(join(agent.folder, 'token'), '\ufefffirst\r\n');
    await agent.start();
    const bearing = (token) => postTo(agent, { Authorization: `Bearer ${token}` });
    expect([await postTo(agent), await bearing('wrong'), await bearing('first')]).toEqual([401, 401, 200]);
    writeFileSync(join(agent.folder, 'token'), 'second');
    await expect.poll(() => bearing('second')).toBe(200);
    expect(await bearing('first')).toBe(401);
  });

  it('that another program has is a problem until it is free', async () => {
    const other = createServer().listen(0, '127.0.0.1');
    await once(other, 'listening');
    const agent = await startAgent({ args: ['--listen', String((other.address() as any).port)] });
    expect(await agent.problems()).toContain('another program has that port');
    expect((await agent.post(['by the socket'])).status).toBe(200);
    other.close();
    await expect.poll(() => agent.problems()).toBe('');
    expect(await postTo(agent)).toBe(200);
  });

  it('drops a connection that never finishes its headers', async () => {
    const agent = await startAgent({ args: LISTEN });
    const socket = connect(Number((await agent.status()).listening.listen.split(':')[1]), '127.0.0.1');
    socket.write('POST /logs HTTP/1.1\r\nHost: localhost\r\n');
    expect(String(await once(socket, 'data'))).toContain('408');
    socket.destroy();
  });
});

it('keeps buffers and state private, and opens the socket and special directories to a group', async () => {
  const group = process.getuid!() === 0 ? 4242 : process.getgid!();
  const agent = await startAgent({ args: ['--group', String(group)] });
  await agent.post(['private']);
  const access = (name) => {
    const { mode, gid } = statSync(join(agent.dataDir, name));
    return [(mode & 0o7777).toString(8), gid];
  };
  expect(['.', 'agent.sock', 'CrashDumps'].map(access)).toEqual([
    ['750', group],
    ['660', group],
    ['2770', group],
  ]);
  const own = readdirSync(agent.dataDir, { recursive: true }).filter((name) =>
    /^(buffers|state)/.test(String(name)),
  );
  expect(new Set(own.map((name) => access(name)[0]))).toEqual(new Set(['700', '600']));
});

it.skipIf(lacks('promtool'))(
  'serves metrics that Prometheus accepts, with the figures of the status',
  async () => {
    const agent = await startAgent({ role: 'The "Web"' });
    await agent.post(['one', 'two', { level: 'loud' }]);
    const { body } = await agent.request('GET', '/metrics');
    expect(spawnSync('promtool', ['check', 'metrics'], { input: body, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
    });
    expect(body).toContain('monagent_records_accepted_total{buffer="logs"} 2\n');
    expect(body).toContain('monagent_records_rejected_total{buffer="logs",reason="bad-level"} 1\n');
  },
);

it.skipIf(lacks('the right to mount a tmpfs', 'test "$(id -u)" = 0 && unshare -m true'))(
  'says that a data directory is read-only, whether or not it is there yet',
  async () => {
    const disk = scratchFolder();
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'ro,mode=700', 'tmpfs', disk]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', disk]));
    for (const dataDir of [disk, join(disk, 'a/data')]) {
      expect(await runCommand(['run', '--data-dir', dataDir])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/EROFS.*read-only/),
      });
    }
    expect((await runCommand(['doctor', '--data-dir', disk])).stdout).toContain('read-only');
  },
);
