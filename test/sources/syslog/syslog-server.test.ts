import { execFileSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import { BufferUnavailableError } from '../../../agent/buffer/group-commit.js';
import { LogIntake } from '../../../agent/sources/logs/log-intake.js';
import { MOST_CONNECTIONS, SyslogServer } from '../../../agent/sources/syslog/syslog-server.js';
import { systemClock } from '../../../agent/support/clock.js';

/** A server on a buffer that the test can fill or stall, and a clock that it can move. */
async function serve(port = 0) {
  const state = { isFull: false, refusals: 0, stall: Promise.resolve(), offered: 0, skippedMs: 0 };
  const [messages, rejected] = [[] as string[], {} as Record<string, number>];
  const logs = {
    async append(rows) {
      state.offered += rows.length;
      await state.stall;
      if (state.isFull && ++state.refusals) throw new BufferUnavailableError('disk-full', 'full');
      for (const row of rows) messages.push(JSON.parse(`{${row.columns}}`).Message);
    },
    appendOrCount: (rows) => logs.append(rows),
    countRejected: (reason, count) => (rejected[reason] = (rejected[reason] ?? 0) + count),
  };
  const clock = { ...systemClock, monotonicMs: () => performance.now() + state.skippedMs };
  const refusals = { countRequest: vi.fn() };
  const server = new SyslogServer({
    buffers: { logs },
    intake: new LogIntake(logs as any),
    clock,
    refusals,
  } as any);
  onTestFinished(() => server.close().catch(() => undefined));
  port = Number((await server.open({ host: '127.0.0.1', port })).split(':')[1]);
  const dial = async () => {
    const socket = connect(port, '127.0.0.1').on('error', () => undefined);
    await once(socket.resume(), 'connect');
    return socket;
  };
  return { server, state, messages, rejected, refusals, port, dial };
}

const numbered = (count: number) => Array.from({ length: count }, (_, i) => `${i} `.padEnd(200, 'x'));
const stream = (messages: string[]) => messages.map((message) => `<13>${message}\n`).join('');

it('stores the last line of a connection that stays open', async () => {
  const { messages, dial } = await serve();
  (await dial()).write('<13>one\n<13>two\n');
  await expect.poll(() => messages).toEqual(['one', 'two']);
});

it('holds TCP messages while the disk is full, then stores each once and in order', async () => {
  const { state, messages, dial } = await serve();
  state.isFull = true;
  (await dial()).end(stream(numbered(5000)));
  await expect.poll(() => state.refusals).toBeGreaterThan(3);
  state.isFull = false;
  await expect.poll(() => messages.length).toBe(5000);
  expect(messages).toEqual(numbered(5000));
});

it('stops reading from a sender that is faster than the disk', async () => {
  const { state, messages, dial } = await serve();
  let resume;
  state.stall = new Promise((resolve) => (resume = resolve));
  (await dial()).end(stream(numbered(50_000)));
  const offered: number[] = [];
  await expect
    .poll(() => offered.unshift(state.offered) && offered[0] > 0 && offered[0] === offered[2])
    .toBe(true);
  expect(state.offered).toBeLessThan(4000);
  resume();
  await expect.poll(() => messages.length).toBe(50_000);
});

it('counts what it still holds when it stops', async () => {
  const { server, state, rejected, dial } = await serve();
  state.isFull = true;
  (await dial()).write(stream(['a', 'b']));
  await expect.poll(() => state.refusals).toBeGreaterThan(0);
  await server.close();
  expect(rejected).toEqual({ 'disk-full': 2 });
});

it('closes a connection that falls silent in the middle of a message, and keeps the part that came', async () => {
  const { state, messages, dial } = await serve();
  const socket = await dial();
  socket.write('<13>whole\n99 <13>half');
  await expect.poll(() => messages).toEqual(['whole']);
  state.skippedMs = 31_000;
  await once(socket, 'close');
  await expect.poll(() => messages).toEqual(['whole', 'half']);
});

it('refuses a connection too many, unless a silent one can give way', async () => {
  const { state, messages, refusals, dial } = await serve();
  const first = await dial();
  for (let i = 1; i < MOST_CONNECTIONS; i++) await dial();
  await once(await dial(), 'close');
  expect(refusals.countRequest.mock.calls).toMatchObject([
    [{ route: 'syslog', reason: 'too-many-connections' }],
  ]);
  state.skippedMs = 31_000;
  (await dial()).write('<13>let in\0');
  await expect.poll(() => [messages, first.destroyed]).toEqual([['let in'], true]);
});

it.runIf(process.platform === 'linux')('counts the datagrams that the kernel had no room for', async () => {
  const { messages, rejected, port } = await serve();
  // This process reads nothing until the sender is done.
  const flood = `const socket = require('dgram').createSocket('udp4');
    const send = (left) => left ? socket.send('<13>'.padEnd(30000), ${port}, '127.0.0.1', () => send(left - 1)) : socket.close();
    send(500);`;
  execFileSync(process.execPath, ['-e', flood]);
  await expect.poll(() => messages.length + rejected['udp-overflow']).toBe(500);
});

it('lets go of the TCP port when the UDP one is taken, so that it can try again', async () => {
  const { server, port } = await serve();
  await server.close();
  const other = createSocket('udp4');
  await once(other.bind(port, '127.0.0.1'), 'listening');
  await expect(serve(port)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  await once(other.close(), 'close');
  expect((await serve(port)).port).toBe(port);
});
