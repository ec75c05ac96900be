import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, it } from 'vitest';
import { otlpLogsRoute } from '../../../agent/sources/otlp/logs-route.js';
import { systemClock } from '../../../agent/support/clock.js';
import { damaged, expectStorable } from '../../helpers/fuzz-records.js';

async function post(type: string, body: Buffer | object) {
  const records: any[] = [];
  const intake = {
    store: async (all) => records.push(...[...all].filter(Boolean)) >= 0,
    buffer: { countRejected() {} },
  };
  const bytes = Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  const route = otlpLogsRoute(intake as any, systemClock);
  const reply = await route({ headers: { 'content-type': `application/${type}` }, body: bytes });
  records.forEach(expectStorable);
  return { ...reply, records, messages: records.map(({ message }) => message) };
}

/** A length-delimited protobuf field, written without the schema under test. */
const nested = (number: number, ...parts: (Uint8Array | string)[]) =>
  Buffer.from(
    protobuf.Writer.create()
      .uint32(number * 8 + 2)
      .bytes(Buffer.concat(parts.map((part) => Buffer.from(part))))
      .finish(),
  );
const wireRecord = (text: Uint8Array | string) =>
  Buffer.concat([nested(5, nested(1, text)), nested(6, nested(1, '__proto__'), nested(2, nested(1, text)))]);
const wireRequest = (records: Uint8Array[]) =>
  nested(1, nested(2, ...records.map((record) => nested(2, record))));
const jsonRequest = (logRecords: unknown[]) => ({ resourceLogs: [{ scopeLogs: [{ logRecords }] }] });
const jsonRecord = (stringValue: string) => ({
  body: { stringValue },
  attributes: [{ key: '__proto__', value: { stringValue } }],
});
const texts = fc.array(fc.string({ unit: 'grapheme', minLength: 1 }), { minLength: 1 });

it('reads the same records from both encodings', async () => {
  await fc.assert(
    fc.asyncProperty(texts, async (sent) => {
      const replies = [
        await post('json', jsonRequest(sent.map(jsonRecord))),
        await post('x-protobuf', wireRequest(sent.map(wireRecord))),
      ];
      for (const { records } of replies)
        expect(records).toMatchObject(
          sent.map((message) => ({ message, properties: `{"__proto__":${JSON.stringify(message)}}` })),
        );
    }),
  );
});

it('keeps the neighbours of any protobuf record, and a record whose text is not UTF-8', async () => {
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.uint8Array(), damaged(fc.string().map(wireRecord))), async (bytes) => {
      const { messages } = await post(
        'x-protobuf',
        wireRequest([wireRecord('a'), bytes, wireRecord(Buffer.of(0x62, 0xff))]),
      );
      expect([messages[0], messages.at(-1)]).toEqual(['a', 'b\ufffd']);
    }),
  );
});

it('stores or reports any JSON record, and keeps its neighbours', async () => {
  const key = fc.constantFrom(
    ...'timeUnixNano severityNumber severityText body attributes traceId key value values'.split(' '),
    ...'stringValue intValue doubleValue arrayValue kvlistValue'.split(' '),
  );
  const record = fc.object({
    key,
    maxDepth: 4,
    values: [fc.jsonValue({ maxDepth: 0 }), fc.bigInt().map(String)],
  });
  await fc.assert(
    fc.asyncProperty(record, async (odd) => {
      const { messages, body } = await post('json', jsonRequest([jsonRecord('a'), odd, jsonRecord('b')]));
      expect([messages[0], messages.at(-1)]).toEqual(['a', 'b']);
      expect(messages.length + (JSON.parse(body as string).partialSuccess?.rejectedLogRecords ?? 0)).toBe(3);
    }),
  );
});

it.each([
  ['json', texts.map((sent) => Buffer.from(JSON.stringify(jsonRequest(sent.map(jsonRecord)))))],
  ['x-protobuf', texts.map((sent) => wireRequest(sent.map(wireRecord)))],
])('takes a damaged %s request or refuses all of it', async (type, valid) => {
  await fc.assert(
    fc.asyncProperty(damaged(valid), async (body) => {
      const { status, records } = await post(type, body);
      if (status !== 200) expect([status, records]).toEqual([400, []]);
    }),
  );
});

it('says which record was bad, and keeps 64-bit integers whole', async () => {
  const attributes = [
    { key: 'id', value: { intValue: '9007199254740993' } },
    { key: 'traceId', value: { intValue: 5 } },
    { key: '_traceId', value: { intValue: 6 } },
  ];
  const { body, records } = await post(
    'json',
    jsonRequest([{ attributes, severityNumber: 'SEVERITY_NUMBER_WARN2' }, { timeUnixNano: 'noon' }]),
  );
  expect(records).toMatchObject([
    { level: 3, properties: '{"id":"9007199254740993","_traceId":6,"__traceId":5}' },
  ]);
  expect(JSON.parse(body as string)).toEqual({
    partialSuccess: {
      rejectedLogRecords: 1,
      errorMessage: 'record 2: timeUnixNano "noon" is not Unix nanoseconds',
    },
  });
  expect((await post('xml', {})).status).toBe(415);
});

it('takes a number that is written as a string', async () => {
  const attributes = [{ key: 'ratio', value: { doubleValue: '1.5' } }];
  const { records } = await post('json', jsonRequest([{ severityNumber: '17', attributes }]));
  expect(records).toMatchObject([{ level: 2, properties: '{"ratio":1.5}' }]);
});

it('reads a body that is too large to parse at once, and rejects only a record with too many values', async () => {
  const texts = Array.from({ length: 11_000 }, (_, i) => `record ${i}, "quoted" ]}`);
  const intricate = { attributes: Array(100_001).fill({}) };
  const json = await post(
    'json',
    jsonRequest([intricate, ...texts.map((stringValue) => ({ body: { stringValue } }))]),
  );
  expect([json.messages, JSON.parse(String(json.body)).partialSuccess.rejectedLogRecords]).toEqual([
    texts,
    1,
  ]);
  const manyPairs = Buffer.alloc(200_002, Buffer.of(0x32, 0));
  expect((await post('x-protobuf', wireRequest([manyPairs, wireRecord('a')]))).messages).toEqual(['a']);
});
