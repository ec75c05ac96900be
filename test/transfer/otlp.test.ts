import { JsonMetricsSerializer, ProtobufMetricsSerializer } from '@opentelemetry/otlp-transformer';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { formatTicks } from '../../agent/wad/ticks.js';
import { otlpBody } from '../../scripts/shared/otlp-requests.js';
import { logsTo, startInProcess as start, TIME } from '../helpers/in-process-agent.js';
import { numbered } from '../helpers/pipeline.js';
import { scratchFolder } from '../helpers/scratch.js';
import { startHub, startServer, withSinks } from '../helpers/sink-server.js';

describe('OTLP', () => {
  const otlp = (url, attributes = '') => `<Otlp endpoint="${url}" ${attributes}/>`;

  it('relays to another agent with levels, times and fields intact, and follows a rotated header', async () => {
    const receiver = await start(withSinks('', {}), {
      listen: { host: '127.0.0.1', port: 0 },
      token: 'second-token',
    });
    const folder = scratchFolder();
    writeFileSync(join(folder, 'headers'), 'Authorization: Bearer first-token\n');
    const sink = otlp(`http://${receiver.agent.status().listening.listen}`, 'headersFile="headers"');
    const sender = await start(
      withSinks(`${logsTo('otel')}<PerformanceCounters scheduledTransferPeriod="PT1S" sinks="otel"/>`, {
        otel: sink,
      }),
      { folder },
    );
    const fields = {
      zero: 0,
      no: false,
      empty: '',
      none: null,
      half: -1.5,
      list: [1, { a: 'é' }],
      traceId: 'ab'.repeat(16),
      spanId: 'cd'.repeat(8),
    };
    await sender.post(
      ...[1, 2, 3, 4, 5].map((level) => ({
        time: TIME,
        level,
        message: `m${level}`.repeat(20_000),
        eventId: 3,
        pid: 4,
        tid: 5,
        ...fields,
      })),
    );
    await sender.post('{"message":"id","order":12345678901234567890}');
    await sender.postGauge('\\Disk(C:)\\Free', 0);
    await expect.poll(sender.problems).toContain('it answered 401');
    writeFileSync(join(folder, 'headers'), 'Authorization=Bearer%20second-token');
    await expect.poll(() => sender.agent.status().sinks!.map(({ sent }) => sent)).toEqual([6, 1]);

    const [sent, got] = [await sender.stored('logs'), await receiver.stored('logs')];
    const essentials = ({ time, columns }) => ({
      time: formatTicks(time),
      ...columns,
      Properties: undefined,
    });
    expect(got.map(essentials)).toEqual(sent.map(essentials));
    const resource = {
      'service.name': 'Web',
      'service.instance.id': 'Web_IN_0',
      'monagent.deployment': 'dep',
    };
    expect(JSON.parse(got[0].columns.Properties)).toMatchObject({
      ...fields,
      resource,
      'log.record.uid': sent[0].id,
    });
    expect(got[5].columns.Properties).toContain('12345678901234567890');
    const [[{ time }], samples] = [
      await sender.stored('performanceCounters'),
      await receiver.stored('performanceCounters'),
    ];
    expect(samples).toMatchObject([{ time, counter: { name: '\\Disk(Web/Web_IN_0,C:)\\Free', value: 0 } }]);
    expect(sender.log()).not.toMatch(/first-token|second-token/);
  });

  it('counts what a partial success rejects, and does not send it again', async () => {
    const body = Buffer.from([0x0a, 0x07, 0x08, 0x01, 0x12, 0x03, ...Buffer.from('old')]);
    const server = await startServer(() => ({ headers: { 'Content-Type': 'application/x-protobuf' }, body }));
    const { post, counts, log } = await start(
      withSinks(logsTo('otel'), { otel: otlp(`${server.url}/v1/logs`) }),
    );
    await post('a', 'b');
    await expect.poll(counts).toMatchObject({ sent: 1, dropped: 1, waiting: 0 });
    expect([server.requests.map(({ url }) => url), log()]).toEqual([
      ['/v1/logs'],
      expect.stringContaining('of Logs: old.'),
    ]);
  });

  it('keeps records from a web page, a redirect and a missing file, and says why', async () => {
    const elsewhere = await startServer();
    const page = await startServer(() => ({ headers: { 'Content-Type': 'text/html' }, body: '<html>' }));
    const moved = await startServer(() => ({ status: 307, headers: { Location: elsewhere.url } }));
    // 0.0.0.0 is this host, yet no loopback address.
    const sinks = {
      page: otlp(page.url),
      moved: otlp(moved.url),
      file: otlp(elsewhere.url, 'headersFile="none"'),
      plain: otlp(elsewhere.url.replace('127.0.0.1', '0.0.0.0')),
    };
    const { post, problems, agent } = await start(withSinks(logsTo('page,moved,file,plain'), sinks));
    await post('a');
    for (const cause of [
      'a web page',
      'Redirects are not followed',
      'there is no such file',
      '--allow-insecure',
    ])
      await expect.poll(problems).toContain(cause);
    expect([agent.status().sinks!.map(({ waiting }) => waiting), elsewhere.requests]).toEqual([
      [1, 1, 1, 1],
      [],
    ]);
  });

  it("is not sent to the agent's own port, where records would go round for ever", async () => {
    // The port is taken, so the agent cannot listen there. Anything that it sent would show.
    const server = await startServer();
    const listen = { host: '127.0.0.1', port: Number(new URL(server.url).port) };
    const { post, problems } = await start(withSinks(logsTo('self'), { self: otlp(server.url) }), { listen });
    await post('a');
    await expect.poll(problems).toContain("this agent's own --listen");
    expect(server.requests).toEqual([]);
  });

  it('that stalls holds one connection and no other sink, and what it loses is counted', async () => {
    const [dead, hub] = [await startServer(() => 'stall'), await startHub()];
    const config = withSinks(
      logsTo('dead,hub', 'bufferQuotaInMB="1"'),
      { dead: otlp(dead.url), hub: hub.xml() },
      { after: hub.privateXml() },
    );
    const { post, counts, request, problems, agent } = await start(config);
    for (let round = 1; round <= 4; round++) {
      await post(...numbered(400, 'n', 1000));
      await expect.poll(() => counts('hub')).toMatchObject({ sent: round * 400, dropped: 0 });
    }
    const { dropped, waiting } = counts('dead')!;
    expect([dead.open, dropped > 0, dropped + waiting]).toEqual([1, true, 1600]);
    expect(problems()).toContain('that the sink dead had not taken');
    expect((await request('/metrics')).body).toContain(
      `monagent_sink_records_dropped_total{sink="dead",buffer="logs",reason="evicted"} ${dropped}\n`,
    );
    await agent.stop();
    await expect.poll(() => dead.open).toBe(0);
  });
});

describe('POST /v1/metrics', () => {
  async function threeMetrics(serializer) {
    const reader = new (class extends MetricReader {
      onShutdown = async () => undefined;
      onForceFlush = async () => undefined;
    })();
    const meter = new MeterProvider({
      readers: [reader],
      resource: resourceFromAttributes({ 'service.name': 'shop' }),
    }).getMeter('m');
    meter.createGauge('queue.length').record(1.5);
    meter.createUpDownCounter('carts', { valueType: 0 }).add(-3, { route: '/a/*', code: 200 });
    meter.createHistogram('latency').record(3);
    return Buffer.from(serializer.serializeRequest((await reader.collect()).resourceMetrics)!);
  }

  it('is not confused with /v1/logs, though protobuf gives both the same outer messages', async () => {
    const { request, stored, agent } = await start(withSinks('', {}));
    const headers = { 'Content-Type': 'application/x-protobuf' };
    const advice = expect.stringContaining('metrics to /v1/metrics');
    expect(await request('/v1/logs', await threeMetrics(ProtobufMetricsSerializer), headers)).toEqual({
      status: 200,
      body: advice,
    });
    expect(await request('/v1/metrics', otlpBody('protobuf', [{ message: 'a' }]), headers)).toEqual({
      status: 400,
      body: advice,
    });
    expect([await stored('logs'), await stored('performanceCounters')]).toEqual([[], []]);
    expect(agent.status().buffers.logs.rejectedByReason).toEqual({ 'bad-otlp-record': 3 });
  });

  it.each([
    ['application/json', JsonMetricsSerializer],
    ['application/x-protobuf', ProtobufMetricsSerializer],
  ])(
    "takes the gauges and sums of OpenTelemetry's SDK as %s, and names what it leaves",
    async (type, serializer) => {
      const body = await threeMetrics(serializer);
      const { request, stored, agent } = await start(withSinks('', {}));
      const reply = await request('/v1/metrics', body, { 'Content-Type': type });
      expect(reply).toMatchObject({ status: 200, body: expect.stringContaining('only gauges and sums') });
      expect(serializer.deserializeResponse(Buffer.from(reply.body)).partialSuccess!.rejectedDataPoints).toBe(
        1,
      );
      expect((await stored('performanceCounters')).map(({ counter }) => counter)).toEqual([
        { name: '\\shop\\queue.length', value: 1.5 },
        { name: '\\shop(code=200,route=/a/_)\\carts', value: -3 },
      ]);
      expect(agent.status().buffers.performanceCounters.rejectedByReason).toEqual({
        'not-a-gauge-or-sum': 1,
      });
      expect((await request('/v1/metrics', Buffer.from([0x0a, 0x7f]), { 'Content-Type': type })).status).toBe(
        400,
      );
    },
  );

  it('refuses a bad point alone, and stores a repeated request once', async () => {
    const { postGauge, stored } = await start(withSinks('', {}));
    expect(JSON.parse((await postGauge('bad', 'NaN')).body).partialSuccess).toEqual({
      rejectedDataPoints: 1,
      errorMessage: '"bad": its value is not a finite number',
    });
    await Promise.all([1, 1].map((value) => postGauge('good', value, { 'Idempotency-Key': 'k' })));
    expect(await stored('performanceCounters')).toHaveLength(1);
  });
});
