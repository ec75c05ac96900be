import { expect, it } from 'vitest';
import { loadLineFormat } from '../../agent/lines/line-reader.js';
import { RecordReader } from '../../agent/lines/record-reader.js';
import { ticksFromMs } from '../../agent/wad/ticks.js';

import fc from 'fast-check';

const TIME = '2020-01-02T03:04:05Z';
const docker = (log: string, stream = 'stdout') => `${JSON.stringify({ log, stream, time: TIME })}\n`;
const PIECES = [
  `${TIME} INFO plain é😀\r\n`,
  `${TIME} ERROR failed\njava.io.IOException: no\n\tat a.B.c(B.java:1)\n`,
  '{"level":"warn","msg":"json"}\n',
  '\n',
  docker(`${TIME} ERROR in `) + docker('{"msg":"between"}\n', 'stderr') + docker('parts\n'),
  `${TIME} stderr P ${TIME} WARN cri \n${TIME} stderr F parts\n`,
  `#Fields: date time sc-status\n2020-01-02 03:04:05 503\n`,
];

/** Reads as a tailer that is restarted at each size: a new reader begins at the last one's checkpoint. */
async function read(bytes: Buffer, encoding: string, sizes: number[]) {
  const format = await loadLineFormat({ encoding });
  let from = { offset: 0 };
  const all: any[] = [];
  for (const size of [...sizes, Infinity]) {
    const reader = new RecordReader((record) => all.push(record), format, {
      from,
      head: bytes.subarray(0, from.offset),
    });
    reader.push(bytes.subarray(from.offset, size), ticksFromMs(0));
    if (size === Infinity) reader.end();
    from = JSON.parse(JSON.stringify(reader.checkpoint));
  }
  expect(from.offset).toBe(bytes.length);
  return all;
}

it("joins a container's split lines, each stream by itself", async () => {
  const records = await read(Buffer.from(PIECES[4] + PIECES[5]), 'utf-8', []);
  expect(records.map(({ level, message }) => [level, message])).toEqual([
    [4, 'between'],
    [2, `${TIME} ERROR in parts`],
    [3, `${TIME} WARN cri parts`],
  ]);
});

it('gives the same records wherever a growing file is cut', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 12 }),
      fc.constantFrom('utf-8', 'utf-16le'),
      fc.array(fc.nat(), { maxLength: 20 }),
      async (pieces, encoding, cuts) => {
        const bytes = Buffer.from(pieces.join(''), encoding as BufferEncoding);
        const sizes = cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b);
        expect(await read(bytes, encoding, sizes)).toEqual(await read(bytes, encoding, []));
      },
    ),
  );
});

it('keeps the order of day and month across a restart', async () => {
  const bytes = Buffer.from(
    `28/3/1969 07:15:01 {a}\n${'\n'.repeat(1024)}ERROR b\n5/12/1969 7:15:01 AM ERROR c\n`,
  );
  const reader = new RecordReader(() => undefined, await loadLineFormat({}));
  reader.push(bytes.subarray(0, 1060), ticksFromMs(0));
  const times: bigint[] = [];
  const next = new RecordReader(({ time }) => times.push(time), await loadLineFormat({ timeZone: 'UTC' }), {
    from: reader.checkpoint,
  });
  next.push(bytes.subarray(reader.checkpoint.offset), ticksFromMs(Date.UTC(1975, 0)));
  next.end();
  expect(times.at(-1)).toBe(ticksFromMs(Date.UTC(1969, 11, 5, 7, 15, 1)));
});

it.each([
  ['a frame', '\tat a.B', 0],
  ['a record with a header of its own', '10:00:01 INFO ne', 1],
])(
  'with half of %s after it, a record is given up after a pause only if it is complete',
  (_what, half, count) => {
    const records: unknown[] = [];
    const reader = new RecordReader((record) => records.push(record), {});
    reader.push(Buffer.from(`10:00:00 ERROR failed\n${half}`), 0n);
    expect([reader.settle(3000, { recordMs: 600, lineMs: 60_000 }), records.length]).toEqual([60_000, count]);
  },
);
