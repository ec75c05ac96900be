// One agent takes long sequences from many real senders at once, and each stored record is compared with what was sent.
// FUZZ_SEED gives other sequences.
import { OTLPLogExporter as JsonExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { OTLPLogExporter as ProtobufExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import { JsonMetricsSerializer, ProtobufMetricsSerializer } from '@opentelemetry/otlp-transformer';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import fc from 'fast-check';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { createLogger } from '../../agent/client/index.js';
import { localReader } from '../../agent/index.js';
import { OTLP_ORIGIN, otlpBody, sdkRecord } from '../../scripts/shared/otlp-requests.js';
import { startAgent, wadcfg } from '../helpers/agent.js';

const [KIB, LIMIT] = [2 ** 10, 2 ** 24];
const REQUESTS = 24;
const WORDS = [
  'order',
  'é',
  '日本',
  '😀',
  '"quoted"',
  'C:\\temp',
  '],"x":[{',
  '}',
  '\t',
  '\n',
  'lorem ipsum dolor',
];

/** One sender's random choices, and its records. Each message starts with an id that no other has. */
class Script {
  sent: { message: string; properties?: object }[] = [];
  private state: number;

  constructor(readonly name: string) {
    this.state =
      [...name].reduce(
        (seed, letter) => (seed * 31 + letter.charCodeAt(0)) | 0,
        fc.readConfigureGlobal().seed!,
      ) | 1;
  }

  random() {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return (this.state >>> 0) / 2 ** 32;
  }

  pick = <T>(choices: T[]) => choices[Math.floor(this.random() * choices.length)];
  /** Each order of magnitude is as likely as any other. */
  size = (most: number) => Math.floor(most ** this.random());

  text(length: number) {
    const start = Array.from({ length: 8 }, () => this.pick(WORDS)).join(' ');
    return start.repeat(length / start.length) + '.'.repeat(length % start.length);
  }

  /** Records of about this many characters in all. `stored` gives the properties that the agent should keep. */
  batch(characters: number, stored = (attributes): object => attributes) {
    const longest = characters > 256 * KIB ? this.pick([2 * KIB, 64 * KIB]) : characters;
    const records: any[] = [];
    for (let left = characters; left > 0;) {
      const [length, noteLength] = [this.size(Math.min(longest, 64 * KIB)), this.size(KIB)];
      const message = `${this.name}#${this.sent.length} ${this.text(length)}.`;
      const attributes = {
        note: this.text(noteLength),
        count: this.size(1e9),
        tags: [this.pick(WORDS), 'b'],
      };
      records.push({ message, attributes });
      this.sent.push({ message, properties: stored(attributes) });
      left -= length + noteLength + 200;
    }
    return records;
  }

  /** A third of the batches are large enough to be read in pieces, and some of those follow each other. */
  *batches(stored?) {
    for (let request = 0; request < REQUESTS; request++)
      yield this.batch(
        this.random() < 1 / 3 ? 200 * KIB + this.size(600 * KIB) : this.size(100 * KIB),
        stored,
      );
  }
}

const withOrigin = (attributes) => ({ ...attributes, ...OTLP_ORIGIN });
const asLine = ({ message, attributes }, indent?) =>
  JSON.stringify({ message, ...attributes }, undefined, indent);

/** As a careful sender does it: on a 503 it waits, and sends the same again. */
async function post(agent, script: Script, path: string, body: string | Buffer, type = 'text/plain') {
  const isGzip = script.random() < 0.5;
  const headers = {
    'Content-Type': type,
    Connection: 'keep-alive',
    ...(isGzip && { 'Content-Encoding': 'gzip' }),
    ...(script.random() < 0.3 && { 'Transfer-Encoding': 'chunked' }),
  };
  const bytes = isGzip ? gzipSync(body, { level: 1 }) : body;
  for (;;) {
    const reply = await agent.request('POST', path, bytes, headers);
    if (reply.status !== 503) return expect(reply.status, `${script.name}: ${reply.body}`).toBe(200);
    await delay(100);
  }
}

function byExporter(Exporter, compression: string) {
  return async ({ url }, script: Script) => {
    const exporter = new Exporter({ url: `${url}/v1/logs`, compression, timeoutMillis: 100_000 });
    for (const batch of script.batches(withOrigin)) {
      const result = await new Promise((resolve) => exporter.export(batch.map(sdkRecord), resolve));
      expect(result, script.name).toEqual({ code: 0 });
    }
    await exporter.shutdown();
  };
}

function byPost(type: string, write: (batch) => string) {
  return async ({ agent }, script: Script) => {
    for (const batch of script.batches()) await post(agent, script, '/logs', write(batch), type);
  };
}

function byMeter(type: string, serializer) {
  return async ({ agent, samples }, script: Script) => {
    for (let request = 0; request < REQUESTS / 2; request++) {
      const reader = new (class extends MetricReader {
        onShutdown = async () => undefined;
        onForceFlush = async () => undefined;
      })();
      const resource = resourceFromAttributes({ 'service.name': script.name });
      const gauge = new MeterProvider({ readers: [reader], resource })
        .getMeter('m')
        .createGauge(`depth${request}`);
      for (let left = script.random() < 0.5 ? 1900 : script.size(1900); left > 0; left--) {
        const [queue, value] = [`${left}`.padEnd(script.size(200), 'q'), script.size(1e6) / 8];
        gauge.record(value, { queue });
        samples.push(`\\${script.name}(queue=${queue})\\depth${request} ${value}`);
      }
      const body = Buffer.from(serializer.serializeRequest((await reader.collect()).resourceMetrics));
      await post(agent, script, '/v1/metrics', body, type);
    }
  };
}

const SYSLOG_ORIGIN = { facility: 'user', host: 'web', app: 'shop' };
const asSyslog = (record) => `<14>1 - web shop - - - ${asLine(record)}`;

const SENDERS = {
  'exporter-json': byExporter(JsonExporter, 'none'),
  'exporter-json-gzip': byExporter(JsonExporter, 'gzip'),
  'exporter-protobuf': byExporter(ProtobufExporter, 'none'),
  'exporter-protobuf-gzip': byExporter(ProtobufExporter, 'gzip'),
  lines: byPost('application/x-ndjson', (batch) => batch.map((record) => asLine(record)).join('\n')),
  array: byPost('application/json', (batch) => `[${batch.map((record) => asLine(record))}]`),
  indented: byPost('application/json', (batch) => batch.map((record) => asLine(record, 2)).join('\n')),
  'meter-json': byMeter('application/json', JsonMetricsSerializer),
  'meter-protobuf': byMeter('application/x-protobuf', ProtobufMetricsSerializer),

  async extremes({ agent }, script: Script) {
    script.sent.push({ message: 'a' });
    await post(agent, script, '/logs', 'a');
    const padded = (body: Buffer) => Buffer.concat([body, Buffer.alloc(LIMIT - body.length, ' ')]);
    const array = `[${script.batch(0.55 * LIMIT).map((record) => asLine(record))}]`;
    await post(agent, script, '/logs', padded(Buffer.from(array)), 'application/json');
    const json = otlpBody('json', script.batch(0.5 * LIMIT, withOrigin));
    await post(agent, script, '/v1/logs', padded(json), 'application/json');
    const protobuf = otlpBody('protobuf', script.batch(0.65 * LIMIT, withOrigin));
    await post(agent, script, '/v1/logs', protobuf, 'application/x-protobuf');
  },

  async client({ agent }, script: Script) {
    const log = createLogger({ dataDir: agent.dataDir });
    for (const batch of script.batches()) {
      for (const { message, attributes } of batch) log.information(message, attributes);
      expect(await log.flush(100_000)).toBe(true);
    }
  },

  async 'syslog-tcp'({ syslogPort }, script: Script) {
    const socket = connect(syslogPort, '127.0.0.1');
    for (const batch of script.batches((attributes) => ({ ...attributes, ...SYSLOG_ORIGIN }))) {
      const frames = batch.map(asSyslog).map((text) => `${Buffer.byteLength(text)} ${text}`);
      await new Promise((resolve) => socket.write(frames.join(''), resolve));
    }
    await once(socket.end().resume(), 'close');
  },

  // Few enough for the smallest queue that a kernel gives, since UDP has no way to wait.
  async 'syslog-udp'({ syslogPort }, script: Script) {
    const socket = createSocket('udp4');
    for (let request = 0; request < REQUESTS; request++) {
      const [record] = script.batch(1, (attributes) => ({ ...attributes, ...SYSLOG_ORIGIN }));
      await new Promise((resolve) => socket.send(asSyslog(record), syslogPort, '127.0.0.1', resolve));
    }
    socket.close();
  },

  async supplier({ agent, supplied }, script: Script) {
    for (let request = 0; request < REQUESTS; request++) {
      const values = Array.from({ length: script.size(200) }, (_, i) => [
        `\\Supplied(${i})\\Level`,
        script.size(1e6),
      ]);
      Object.assign(supplied, Object.fromEntries(values));
      await post(
        agent,
        script,
        '/counters',
        values.map(([name, value]) => JSON.stringify({ name, value })).join('\n'),
      );
    }
  },
};

it('stores every record of many mixed senders once, as it was sent', { timeout: 300_000 }, async () => {
  const counter =
    '<PerformanceCounterConfiguration counterSpecifier="\\Supplied(*)\\Level" sampleRate="PT5S" />';
  const config = wadcfg(`<PerformanceCounters>${counter}</PerformanceCounters>`);
  const agent = await startAgent({ config, args: ['--listen', '0', '--syslog', '0'] });
  const { listen, syslog } = (await agent.status()).listening;
  const site = {
    agent,
    url: `http://${listen}`,
    syslogPort: Number(syslog.split(':')[1]),
    samples: [],
    supplied: {},
  };
  const scripts = Object.keys(SENDERS).map((name) => new Script(name));
  await Promise.all(scripts.map((script) => SENDERS[script.name](site, script)));

  const idOf = ({ message }) => message.split(' ', 1)[0];
  const awaited = new Map(
    scripts.flatMap(({ sent }) => sent.map((record) => [idOf(record), record] as const)),
  );
  await expect.poll(async () => (await agent.logCounts()).accepted).toBe(awaited.size);
  const wrong: string[] = [];
  for await (const { message, properties } of localReader(agent.dataDir).logs()) {
    const stored = { message, ...(properties && { properties: JSON.parse(properties) }) };
    if (!isDeepStrictEqual(stored, awaited.get(idOf(stored)))) wrong.push(idOf(stored));
    awaited.delete(idOf(stored));
  }
  expect({ wrong, missing: [...awaited.keys()] }).toEqual({ wrong: [], missing: [] });

  const readSamples = async (isSupplied: boolean) => {
    const samples: [string, number][] = [];
    for await (const { name, value } of localReader(agent.dataDir).counters())
      if (name.startsWith('\\Supplied') === isSupplied) samples.push([name, value]);
    return samples;
  };
  expect((await readSamples(false)).map((sample) => sample.join(' ')).sort()).toEqual(site.samples.sort());
  await expect
    .poll(async () => Object.fromEntries(await readSamples(true)), { interval: 1000 })
    .toEqual(site.supplied);
  const { buffers } = await agent.status();
  expect([buffers.logs.rejectedByReason, buffers.performanceCounters.rejectedByReason]).toEqual([{}, {}]);
});
