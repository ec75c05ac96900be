// The largest input that each stated limit allows, and one past it, with the heap capped at 128 MB.
import { once } from 'node:events';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { localReader } from '../../agent/index.js';
import { OTLP_ENCODINGS, OTLP_ORIGIN, otlpBody } from '../../scripts/shared/otlp-requests.js';
import { runCommand, startAgent, wadcfg } from '../helpers/agent.js';
import { all } from '../helpers/fleet.js';
import { scratchFolder } from '../helpers/scratch.js';

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const nodeArgs = ['--max-old-space-size=128'];
const JSON_TYPE = { 'Content-Type': 'application/json', Connection: 'keep-alive' };

const start = (setup = {}) => startAgent({ nodeArgs, ...setup });
const stored = (agent): Promise<any[]> => all(localReader(agent.dataDir).logs());
const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, i) => make(i));
const peakMB = ({ process: { child } }) =>
  Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))![1]) / KIB;

describe.each(['json', 'protobuf'] as const)('OTLP in %s', (encoding) => {
  const send = (agent, records) =>
    agent.request('POST', '/v1/logs', otlpBody(encoding, records), {
      'Content-Type': OTLP_ENCODINGS[encoding].type,
    });

  it('cuts an attribute of 16 MB before it copies it, and keeps the rest of the record', async () => {
    const agent = await start({ config: wadcfg('<Logs><Redact preset="secrets" /></Logs>') });
    const record = { message: 'dump', attributes: { dump: `日${'x'.repeat(16e6)}`, order: 7 } };
    const replies = await Promise.all(times(3, () => send(agent, [record])));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
    const kept = { dump: expect.stringMatching(/^日x{200000,}\[cut\]$/), order: 7, ...OTLP_ORIGIN };
    expect((await stored(agent)).map(({ properties }) => JSON.parse(properties))).toEqual([kept, kept, kept]);
    if (process.platform === 'linux') expect(peakMB(agent)).toBeLessThan(250);
  });

  it('cuts a message of 16 MB, and a record whose many attributes come to as much', async () => {
    const agent = await start();
    const attributes = Object.fromEntries(times(15_000, (i) => [`key${i}`, `日${'y'.repeat(1000)}`]));
    await Promise.all([
      send(agent, [{ message: `日${'x'.repeat(16e6)}` }]),
      send(agent, [{ message: 'wide', attributes }]),
    ]);
    const [wide, long] = (await stored(agent)).sort((a, b) => a.message.length - b.message.length);
    expect([long.message.length > 450_000, long.message.slice(-6)]).toEqual([true, 'x[cut]']);
    expect(JSON.parse(wide.properties)).toMatchObject({
      key0: attributes.key0,
      '[cut]': true,
      ...OTLP_ORIGIN,
    });
  });
});

it('takes an OTLP record of 100,000 values, and rejects only a record of more', async () => {
  const agent = await start();
  // The record, its list and each item are a value, and so is each comma.
  const record = (items: number) => `{"attributes":[${times(items, () => '{}')}]}`;
  const records = [...times(100, () => record(49_999)), record(50_000)];
  const body = `{"resourceLogs":[{"scopeLogs":[{"logRecords":[${records}]}]}]}`;
  const { partialSuccess } = JSON.parse((await agent.request('POST', '/v1/logs', body, JSON_TYPE)).body);
  expect(partialSuccess).toEqual({
    rejectedLogRecords: 1,
    errorMessage: 'record 101: it holds more than 100000 values',
  });
  expect((await agent.logCounts()).accepted).toBe(100);
});

describe('a body', () => {
  const filled = (opening: string, item: string, closing: string) => {
    const items = Math.floor((16 * MIB - opening.length - closing.length) / item.length);
    return { items, body: (opening + item.repeat(items).replace(/,$/, '') + closing).padEnd(16 * MIB) };
  };
  const text = 'x'.repeat(200);
  const point = `{"asDouble":1,"attributes":[{"key":"k","value":{"stringValue":"${text}"}}]},`;

  it.each([
    ['/logs', 'logs', filled('', `{"message":"${text}"}\n`, '')],
    ['/logs', 'logs', filled('[', `{"message":"${text}"},`, ']')],
    [
      '/v1/logs',
      'logs',
      filled(
        '{"resourceLogs":[{"scopeLogs":[{"logRecords":[',
        `{"body":{"stringValue":"${text}"}},`,
        ']}]}]}',
      ),
    ],
    [
      '/v1/metrics',
      'performanceCounters',
      filled(
        '{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":"m","gauge":{"dataPoints":[',
        point,
        ']}}]}]}]}',
      ),
    ],
  ])(
    'of 16 MiB is taken by %s, three at once, and one of a byte more is refused',
    async (path, buffer, { items, body }) => {
      const agent = await start();
      const send = (sent, headers = {}) => agent.request('POST', path, sent, { ...JSON_TYPE, ...headers });
      const gzip = { 'Content-Encoding': 'gzip' };
      const replies = await Promise.all([send(body), send(body), send(gzipSync(body), gzip)]);
      expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
      const refusal = { status: 413, body: expect.stringContaining('larger than 16 MiB') };
      expect([await send(`${body} `), await send(gzipSync(`${body} `), gzip)]).toEqual([refusal, refusal]);
      expect((await agent.status()).buffers[buffer].accepted).toBe(3 * items);
    },
  );

  it('that is small passes however many come compressed at once', async () => {
    const agent = await start();
    const send = () => agent.request('POST', '/logs', gzipSync('hello'), { 'Content-Encoding': 'gzip' });
    const sender = async () => (await Promise.all(times(20, send))).map(({ status }) => status);
    expect(new Set((await Promise.all(times(10, sender))).flat())).toEqual(new Set([200]));
  });

  it('of tiny records is taken from many senders at once', async () => {
    const agent = await start();
    const body = `{"resourceLogs":[{"scopeLogs":[{"logRecords":[${times(10_000, () => '{}')}]}]}]}`;
    const replies = await Promise.all(times(150, () => agent.request('POST', '/v1/logs', body, JSON_TYPE)));
    expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200]));
    expect((await agent.logCounts()).accepted).toBe(1_500_000);
  });
});

it('takes a line of 256 KiB by every route, and rejects or cuts one of a byte more', async () => {
  const file = join(scratchFolder(), 'a.log');
  const agent = await start({
    config: wadcfg(`<Logs><File path="${file}" from="start" /></Logs>`),
    args: ['--syslog', '0'],
  });
  const [whole, over] = ['w'.repeat(256 * KIB), 'o'.repeat(256 * KIB + 1)];
  expect(await agent.post([whole, over])).toMatchObject({
    accepted: 1,
    rejected: [{ line: 2, reason: 'the line is longer than 256 KiB' }],
  });
  const port = Number((await agent.status()).listening.syslog.split(':')[1]);
  await once(connect(port, '127.0.0.1').end(`${whole}\n${over}\n`).resume(), 'close');
  appendFileSync(file, `${whole}\n${over}\n`);
  await expect.poll(async () => (await agent.logCounts()).accepted).toBe(5);
  const cut = `${over.slice(1)}[cut]`;
  const kinds = (await stored(agent)).map(({ message }) =>
    message === whole ? 'whole' : message === cut && 'cut',
  );
  expect(kinds.sort()).toEqual(['cut', 'cut', 'whole', 'whole', 'whole']);
});

it('takes the longest messages on all 256 syslog connections at once', async () => {
  const agent = await start({ args: ['--syslog', '0'] });
  const port = Number((await agent.status()).listening.syslog.split(':')[1]);
  const messages = Buffer.from(`<14>shop: €${'x'.repeat(250_000)}\n`.repeat(3));
  await Promise.all(times(256, () => once(connect(port, '127.0.0.1').end(messages).resume(), 'close')));
  await expect.poll(async () => (await agent.logCounts()).accepted).toBe(3 * 256);
});

it('takes 10,000 supplied counters, and rejects one more', async () => {
  const agent = await start();
  const lines = times(10_001, (i) => JSON.stringify({ name: `\\Shop(${i})\\`.padEnd(1024, 'n'), value: i }));
  expect(JSON.parse((await agent.request('POST', '/counters', lines.join('\n'))).body)).toEqual({
    accepted: 10_000,
    rejected: [{ line: 10_001, reason: expect.stringContaining('which is the limit') }],
  });
});

describe('a configuration', () => {
  const specifier = (i: number) => `\\Shop(${i})\\Orders`;
  const inXml = (count: number) =>
    `<DiagnosticMonitorConfiguration><PerformanceCounters>${times(count, (i) => `<PerformanceCounterConfiguration counterSpecifier="${specifier(i)}" sampleRate="PT1S"/>`).join('\n')}</PerformanceCounters></DiagnosticMonitorConfiguration>`;
  const inJson = (entries: object[]) =>
    JSON.stringify({
      DiagnosticMonitorConfiguration: { PerformanceCounters: { PerformanceCounterConfiguration: entries } },
    });
  const entries = (count: number) =>
    times(count, (i) => ({ counterSpecifier: specifier(i), sampleRate: 'PT1S' }));

  async function validate(text: string) {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'file'), text);
    return runCommand(['validate', 'file'], { cwd, nodeArgs });
  }

  it.each([
    ['XML', inXml(9998)],
    ['JSON', inJson(entries(9997))],
  ])('of 10,000 elements in %s runs, with as many instances of one counter', async (_format, config) => {
    expect((await validate(config)).code).toBe(0);
    const agent = await start({ config });
    await agent.request('POST', '/counters', JSON.stringify({ name: specifier(9000), value: 7 }));
    await expect
      .poll(async () => (await all(localReader(agent.dataDir).counters()))[0])
      .toMatchObject({ name: specifier(9000), value: 7 });
  });

  it.each([
    ['one element more in XML', inXml(9999), 'more than 10000 elements'],
    ['one element more in JSON', inJson(entries(9998)), 'more than 10000 elements'],
    ['340,000 elements in JSON', inJson(times(340_000, () => ({}))), 'more than 10000 elements'],
    ['500,000 values in JSON', inJson(Array(500_000).fill(0)), 'more than 10000 elements'],
    ['a byte over 1 MiB', inXml(1).padEnd(MIB + 1), 'larger than 1 MiB'],
  ])('with %s is refused', async (_what, config, cause) => {
    expect(await validate(config)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  });

  it('with more than 2,000 tailed files names the first that is not read', async () => {
    const files = times(2001, (i) => `<File path="${join(tmpdir(), `${i}.log`)}" />`);
    const { stdout, stderr } = await validate(wadcfg(`<Logs>${files.join('\n')}</Logs>`));
    expect([stdout.includes('1999.log'), stdout.includes('2000.log')]).toEqual([true, false]);
    expect(stderr).toContain(':2003: warning: Only the first 2000 File entries are read');
  });

  it('of exactly 1 MiB is read', async () => {
    expect((await validate(inXml(1).padEnd(MIB))).code).toBe(0);
  });
});
