import { request } from 'node:http';
import { cpSync } from 'node:fs';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { systemClock } from '../../agent/support/clock.js';
import { otlpBody } from '../../scripts/shared/otlp-requests.js';
import { wadcfg } from '../helpers/agent.js';
import { startInProcess } from '../helpers/in-process-agent.js';
import { scratchFolder } from '../helpers/scratch.js';

const OTLP = {
  'Content-Type': 'application/json',
  'User-Agent': 'OTel-OTLP-Exporter-JavaScript/0.2 (c2VzYW1l)',
};

/** An agent for which time passes only when the test says. */
async function start(options = {}) {
  let nowMs = 0;
  const clock = { ...systemClock, monotonicMs: () => nowMs };
  const site = await startInProcess(wadcfg(''), {
    clock,
    listen: { host: '127.0.0.1', port: 0 },
    ...options,
  });
  const about = (messages: string[]) => messages.filter((message) => /refused|rejected/.test(message));
  return {
    ...site,
    port: Number(site.agent.status().listening.listen!.split(':')[1]),
    pass: (seconds: number) => (nowMs += seconds * 1000),
    counts: () =>
      site.agent.status().refusedRequests!.map(({ route, reason, count }) => `${route}: ${reason} ${count}`),
    said() {
      const { problems, warnings } = site.agent.status();
      return { problems: about(problems), warnings: about(warnings) };
    },
  };
}

const NOTHING = { problems: [], warnings: [] };

describe('a refused request', () => {
  it('is a warning, then a problem once refusals last, and is over five minutes after the last', async () => {
    const { request, pass, said, log } = await start();
    const send = () => request('/v1/logs', '{"resourceLogs": c2VzYW1l', OTLP);
    for (let sent = 0; sent < 5; sent++) expect((await send()).status).toBe(400);
    expect(said()).toEqual({
      problems: [],
      warnings: [
        expect.stringMatching(
          /^A request to POST \/v1\/logs from OTel-OTLP-Exporter-JavaScript\/0.2 was refused \(malformed\)/,
        ),
      ],
    });
    pass(30);
    await send();
    pass(299);
    expect(said()).toEqual({
      problems: [expect.stringContaining('keep being refused (malformed)')],
      warnings: [],
    });
    expect((await request('/metrics')).body).toContain(
      'monagent_requests_refused_total{route="POST /v1/logs",reason="malformed"} 6\n',
    );
    pass(2);
    expect(said()).toEqual(NOTHING);
    expect(log().match(/refused/g)).toHaveLength(3);
    expect(log()).not.toContain('c2VzYW1l');
  });

  it('is a problem when a job meets it every hour', async () => {
    const { request, pass, said } = await start();
    const problems: number[] = [];
    for (let hour = 0; hour < 3; hour++, pass(3600)) {
      await request('/log', 'a');
      problems.push(said().problems.length);
    }
    expect(problems).toEqual([0, 0, 1]);
  });

  it('stays a warning when it only reads, or brings what the agent does not collect', async () => {
    const { request, pass, said } = await start();
    const histogram = {
      resourceMetrics: [{ scopeMetrics: [{ metrics: [{ histogram: { dataPoints: [{}] } }] }] }],
    };
    for (let minute = 0; minute < 4; minute++, pass(60)) {
      await request('/favicon.ico');
      await request('/v1/traces', '{}', OTLP);
      await request('/v1/metrics', JSON.stringify(histogram), OTLP);
      expect([said().problems, said().warnings.length]).toEqual([[], 3]);
    }
  });

  it('is counted once, for any reason, also when Node itself refuses it', async () => {
    const { request: ask, port, counts } = await start({ token: 'sesame' });
    const raw = (bytes: string) =>
      text(connect(port, '127.0.0.1').end(bytes)).then((reply) => reply.slice(9, 12));
    const head = 'POST /logs HTTP/1.1\r\nAuthorization: Bearer sesame\r\n';
    await ask('/logs', 'a', { 'Content-Encoding': 'br' });
    await ask('/logs', 'a', { 'Content-Encoding': 'gzip' });
    await ask('/v1/logs', 'a', { 'Content-Type': 'text/plain' });
    await ask('/v1/logs', '{"resource_logs":[{}]}', OTLP);
    await ask('/status', 'a');
    const [refusal] = await once(
      request({ port, host: '127.0.0.1', method: 'POST', path: '/logs', agent: false }).end('a'),
      'response',
    );
    expect([
      refusal.resume().statusCode,
      await raw(`${head}Content-Length: 99999999\r\n\r\nonly the start`),
      await raw(`${head}Content-Length: 9\r\n\r\nshort`),
      await raw(`${head}Cookie: ${'x'.repeat(20_000)}\r\n\r\n`),
      await raw('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
      await raw(''),
    ]).toEqual([401, '413', '400', '431', '400', '']);
    expect(counts()).toEqual([
      'POST /logs: unsupported-type 1',
      'POST /logs: malformed 1',
      'POST /v1/logs: unsupported-type 1',
      'POST /v1/logs: malformed 1',
      'other: wrong-method 1',
      'POST /logs: no-token 1',
      'POST /logs: too-large 1',
      'POST /logs: cut-short 1',
      'other: too-large 1',
      'other: not-http 1',
    ]);
  });

  it('is one that brings OTLP or undeclared gzip to /logs, where it would be stored as nonsense', async () => {
    const { request, counts, stored } = await start();
    const records = [{ message: 'a', attributes: { password: 'sesame' } }];
    const refusal = (advice) => ({ status: 400, body: expect.stringContaining(advice) });
    expect([
      await request('/logs', otlpBody('protobuf', records), { 'Content-Type': 'application/x-protobuf' }),
      await request('/logs', otlpBody('json', records), OTLP),
      await request('/logs', gzipSync('a')),
    ]).toEqual([refusal('/v1/logs'), refusal('/v1/logs'), refusal('Content-Encoding')]);
    expect([counts(), await stored('logs')]).toEqual([['POST /logs: malformed 3'], []]);
  });

  it('gets its reply even if the sender writes all of its body first, and asks to close', async () => {
    const { port } = await start();
    const socket = connect(port, '127.0.0.1').pause();
    const body = 'x'.repeat(2 ** 25);
    const head = `POST /logs HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: ${body.length}`;
    await promisify(socket.write.bind(socket))(`${head}\r\n\r\n${body}`);
    expect(await text(socket)).toMatch(/^HTTP\/1.1 413 [^]*larger than 16 MiB/);
  });

  it('is one whose body has stalled, once another needs its room', async () => {
    const { request: ask, port, pass } = await start();
    const replies: string[] = [];
    const stall = () => {
      const socket = connect(port, '127.0.0.1').on('data', (reply) => replies.push(String(reply)));
      onTestFinished(() => void socket.destroy());
      socket.write(`POST /logs HTTP/1.1\r\nContent-Length: ${2 ** 24}\r\n\r\n${'x'.repeat(2 ** 24 - 1)}`);
    };
    const batch = async () => (await ask('/logs', 'x'.repeat(50_000))).status;
    // A batch can take the room of a body that is still arriving, so each that is refused is replaced.
    for (let stalled = 0; (await batch()) === 200;) for (; stalled < 3 + replies.length; stalled++) stall();
    pass(6);
    await expect.poll(batch).toBe(200);
    await expect.poll(() => replies.join()).toContain('the body stopped coming');
  });

  it('is still counted after a restart, from format 1 of its file', async () => {
    const folder = scratchFolder();
    cpSync('test/fixtures/format-1-refused-requests.json', join(folder, 'data/state/refused-requests.json'));
    const first = await start({ folder });
    await first.request('/log', 'a');
    await first.agent.stop();
    const second = await start({ folder });
    expect([second.counts(), second.said()]).toEqual([
      ['POST /v1/logs: malformed 7', 'other: no-such-route 1'],
      NOTHING,
    ]);
  });
});

it('makes rejected records a problem once they last, and not those of an earlier run', async () => {
  const { post, pass, said, agent, folder } = await start();
  const problems: number[] = [];
  for (let sent = 0; sent < 3; sent++, pass(15)) {
    await post('good', { level: 'c2VzYW1l' });
    problems.push(said().problems.length);
  }
  expect(problems).toEqual([0, 0, 1]);
  expect(said().problems).toEqual([
    expect.stringMatching(/^Records for Logs keep being rejected \(bad-level\)/),
  ]);
  await agent.stop();
  expect((await start({ folder })).said()).toEqual(NOTHING);
});
