import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createLogger } from '../../agent/client/index.js';
import { socketAddress } from '../../agent/support/socket-path.js';
import { startAgent } from '../helpers/agent.js';
import { runApplication } from '../helpers/application.js';
import { scratchFolder } from '../helpers/scratch.js';

/** Stands in for an agent, to show what is sent and to answer badly. */
async function listen(dataDir = scratchFolder(), misbehave?: (response, count) => unknown) {
  const requests: { path?: string; key: unknown; lines: string[] }[] = [];
  const server = createServer(async (request, response) => {
    const lines = (await text(request)).split('\n').filter(Boolean);
    requests.push({ path: request.url, key: request.headers['idempotency-key'], lines });
    if (!misbehave?.(response, requests.length)) response.end(JSON.stringify({ accepted: lines.length }));
  });
  await once(server.listen(socketAddress(join(dataDir, 'agent.sock')).path), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const records = () => requests.flatMap(({ lines }) => lines.map((line) => JSON.parse(line)));
  return { dataDir, requests, records };
}

function logger(options) {
  const log = createLogger(options);
  onTestFinished(async () => void (await log.close(0)));
  return log;
}

describe('the logger', () => {
  it('writes whatever it is given, and never throws', async () => {
    const { dataDir, records } = await listen();
    const log = logger({ dataDir, fields: { region: 'eu' } });
    const shared = { n: 1 };
    const loop: any = { pair: [shared, shared] };
    loop.self = loop;
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const failure = new Error('outer', { cause: new Error('inner') });
    const getter = Object.defineProperty({ loop, big: 2n ** 64n, level: 'x', nested: { failure } }, 'bad', {
      enumerable: true,
      get: () => JSON.parse('{'),
    });
    log.error('fields', getter);
    log.error(failure);
    log.error('while paying', failure);
    log.error(proxy, proxy);
    log.error(undefined, 5 as any);
    expect(await log.flush()).toBe(true);
    const stack = expect.stringMatching(/Error: outer\n +at [^]*Error: inner/);
    expect(records()).toMatchObject([
      {
        ...{ level: 2, _level: 'x', region: 'eu', big: '18446744073709551616', bad: '[unreadable]' },
        loop: { pair: [{ n: 1 }, { n: 1 }], self: '[circular]' },
        nested: { failure: stack },
      },
      { message: stack },
      { message: expect.stringMatching(/^while paying\nError: outer\n/) },
      { detail: '[unreadable]' },
      { message: 'undefined', detail: 5 },
    ]);
  });

  it('cuts a record to what a line may hold, and keeps its small fields', async () => {
    const { dataDir, requests, records } = await listen();
    const log = logger({ dataDir });
    log.warning('€\u0001'.repeat(200_000), { blob: ['x'.repeat(1e6)], eventId: 3, order: 4 });
    log.warning('next');
    await log.flush();
    expect(Buffer.byteLength(requests[0].lines[0])).toBeLessThanOrEqual(256 * 1024);
    const cut = (start) => expect.stringMatching(new RegExp(`^${start}.{9000,}\\[cut]$`));
    expect(records()).toMatchObject([
      { level: 3, eventId: 3, order: 4, message: cut('€'), blob: cut('\\["x') },
      { message: 'next' },
    ]);
  });

  it('gives times finer than a millisecond, which follow the clock when it is set', async () => {
    const { dataDir, records } = await listen();
    const log = logger({ dataDir });
    for (let i = 0; i < 20; i++) log.verbose('tick');
    await log.flush();
    const times = records().map(({ time }) => time);
    expect(times.some((time) => !Number.isInteger(time))).toBe(true);
    const now = vi.spyOn(Date, 'now').mockReturnValue(1e12);
    onTestFinished(() => now.mockRestore());
    for (const start = performance.now(); performance.now() < start + 2;);
    log.verbose('stepped');
    await log.flush();
    expect(records().at(-1).time).toBeCloseTo(1e12, -4);
  });

  it('sends the same batch under the same key after a lost reply and a 503', async () => {
    const { dataDir, requests } = await listen(undefined, (response, count) =>
      count === 1 ? response.destroy() : count === 2 && response.writeHead(503).end(),
    );
    const log = logger({ dataDir });
    log.information('once');
    expect(await log.flush()).toBe(true);
    expect(requests).toEqual(
      Array(3).fill({ ...requests[0], key: expect.stringMatching(`^${requests[0].key}$`) }),
    );
    expect(log.stats()).toMatchObject({ sent: 1, waiting: 0, dropped: 0, lastError: undefined });
  });

  it('keeps the newest of a backlog that is too large, and tells how many it dropped', async () => {
    const dataDir = scratchFolder();
    const log = logger({ dataDir, backlogBytes: 100_000 });
    for (let i = 0; i < 20_000; i++) log.information(`record ${i}`);
    expect(await log.flush(50)).toBe(false);
    const { waiting, dropped } = log.stats();
    expect(waiting).toBeLessThan(100_000 / 60);
    expect(log.stats()).toMatchObject({ droppedByReason: { 'backlog-full': 20_000 - waiting } });
    await expect.poll(() => log.stats().lastError).toContain('ENOENT');

    const { records } = await listen(dataDir);
    await expect.poll(() => records().length).toBe(waiting + 1);
    expect(records().slice(-2)).toMatchObject([
      { message: 'record 19999' },
      { level: 3, message: expect.stringContaining(`${dropped} records`) },
    ]);
  });

  it("sends each counter's latest value, and markers while it is quiet", async () => {
    const { dataDir, requests, records } = await listen();
    const log = logger({ dataDir, markerSeconds: 0.02, level: 'Error' });
    for (const value of [1, 2, NaN]) log.counter('\\Shop\\Carts', value);
    log.warning('filtered');
    await log.flush();
    expect(requests.find(({ path }) => path === '/counters')!.lines).toEqual([
      String.raw`{"name":"\\Shop\\Carts","value":2}`,
    ]);
    expect(log.stats().droppedByReason).toEqual({ 'bad-counter': 1 });
    await expect
      .poll(() =>
        records()
          .flatMap(({ message }) => message ?? [])
          .slice(0, 2),
      )
      .toEqual(['-- MARK --', '-- MARK --']);
  });

  it('gives up a counter that the agent rejects, and says which', async () => {
    const { dataDir } = await startAgent();
    const log = logger({ dataDir });
    log.counter('\\Shop\\Carts', 1);
    log.counter('orders_open', 5);
    await log.flush();
    expect(log.stats()).toMatchObject({
      droppedByReason: { 'bad-counter': 1 },
      lastError: expect.stringContaining('"orders_open": name is not a counter'),
    });
    expect(await log.flush()).toBe(true);
  });

  it.each([{ url: '127.0.0.1:7070' }, { level: 'loud' }, { backlogBytes: 0 }, { markerSeconds: -1 }])(
    'names the option in %j',
    (options) => expect(() => createLogger(options as any)).toThrow(Object.keys(options)[0]),
  );
});

describe('a program that logs', () => {
  const program = (ending) => `import { createLogger } from 'monagent/client';
    const log = createLogger({ markerSeconds: 3600 });
    for (let i = 0; i < 5000; i++) log.information('line ' + i);
    ${ending}`;

  it.each([
    ['just ends', '', 0, 5000],
    ['throws', 'throw new Error("boom")', 1, 5000],
    ['logs as it exits', 'process.on("exit", () => log.error("last")); process.exit(3)', 3, 5001],
  ])('and %s loses no line', async (_how, ending, code, count) => {
    const { dataDir, requests } = await listen();
    expect(await runApplication(program(ending), { MONAGENT_DATA_DIR: dataDir })).toMatchObject({ code });
    expect([...new Map(requests.map(({ key, lines }) => [key, lines])).values()].flat()).toHaveLength(count);
  });

  it.each(['', 'process.exit()'])('sends the counter that it set last, after "%s"', async (ending) => {
    const { dataDir, records } = await listen();
    await runApplication(program(`log.counter('last', 5); ${ending}`), { MONAGENT_DATA_DIR: dataDir });
    expect(records()).toContainEqual({ name: 'last', value: 5 });
  });

  it.each(['log.counter("a", 1)', 'process.exit()'])(
    'ends in silence with no agent, after %s',
    async (ending) => {
      expect(await runApplication(program(ending))).toMatchObject({ code: 0, stdout: '', stderr: '' });
    },
  );

  it('loads no code but its own', () => {
    const imports = new Set([join(import.meta.dirname, '../../dist/lib/client/index.js')]);
    for (const file of imports) {
      for (const [, name] of readFileSync(file, 'utf8').matchAll(/(?:from |import\()'([^']+)'/g)) {
        expect(name).toMatch(/^(node:|\.\/|\.\.\/(support\/|wad\/|lines\/(json-text|line-limit)))/);
        if (name.startsWith('.')) imports.add(join(file, '..', name));
      }
    }
    expect(imports.size).toBeGreaterThan(10);
  });
});
