// The ways in which the soak posts a batch. It picks one at random each time, so that no request is like the last.
import { randomInt, randomUUID } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { until } from '../shared/agent-process.js';
import { OTLP_ENCODINGS, otlpBody } from '../shared/otlp-requests.js';

const byOtlp = (encoding) => ({
  path: '/v1/logs',
  type: OTLP_ENCODINGS[encoding].type,
  write: ({ records }) => otlpBody(encoding, records),
});

const FORMS = {
  lines: { path: '/logs', type: 'application/x-ndjson', write: ({ lines }) => lines.join('\n') },
  array: { path: '/logs', type: 'application/json', write: ({ lines }) => `[${lines}]` },
  otlpJson: byOtlp('json'),
  otlpProtobuf: byOtlp('protobuf'),
};

/** Sends it again, under the same key, for as long as the agent is away or busy. Any other refusal ends the soak. */
export async function post(agent, batch, tally) {
  const name = Object.keys(FORMS)[randomInt(Object.keys(FORMS).length)];
  const { path, type, write } = FORMS[name];
  const isGzip = Math.random() < 0.3;
  const body = isGzip ? gzipSync(write(batch), { level: 1 }) : write(batch);
  const headers = {
    'Content-Type': type,
    'Idempotency-Key': randomUUID(),
    ...(isGzip && { 'Content-Encoding': 'gzip' }),
  };
  tally.requests[name] = (tally.requests[name] ?? 0) + 1;
  const isStored = async () => {
    const reply = await agent.exchange('POST', path, body, headers).catch(() => undefined);
    if (reply && reply.status !== 200 && reply.status !== 503)
      throw new Error(`${agent.instance} answered a batch of ${name} with ${reply.status}: ${reply.body}`);
    return reply?.status === 200;
  };
  if (await isStored()) return;
  tally.resentBatches++;
  await until('an acknowledgement', isStored, { everyMs: 30 });
}
