import fc from 'fast-check';
import { expect, it } from 'vitest';
import { steppedTailer } from '../../helpers/tail-steps.js';

const TIME = '2026-01-31T12:00:00.123456789Z';
const WRAPPERS = {
  cri: (stream: string, part: Buffer, isLast: boolean) =>
    Buffer.concat([Buffer.from(`${TIME} ${stream} ${isLast ? 'F' : 'P'} `), part, Buffer.from('\n')]),
  docker: (stream: string, part: Buffer, isLast: boolean) =>
    Buffer.from(
      `${JSON.stringify({ log: part.toString('latin1') + (isLast ? '\n' : ''), stream, time: TIME })}\n`,
      'latin1',
    ),
};

/** Each is a record, as its kind and the places at which the runtime splits its lines. */
const output = fc.array(
  fc.tuple(
    fc.constantFrom('line', 'trace'),
    fc.uniqueArray(fc.integer({ min: 1, max: 14 }), { maxLength: 2 }),
  ),
  { maxLength: 5 },
);

function wrap(stream: string, records, wrapper, written: string[]): Buffer[] {
  return records.flatMap(([kind, cuts], at: number) => {
    const text =
      kind === 'line'
        ? `INFO é€😀 ${stream} ${at}`
        : `ERROR é€😀 ${stream} ${at}\njava.io.IOException: no\n\tat a.B.c(B.java:1)`;
    written.push(text);
    const edges = [0, ...cuts.toSorted((a, b) => a - b)];
    return text
      .split('\n')
      .flatMap((line) =>
        edges.map((start, i) =>
          wrapper(stream, Buffer.from(line).subarray(start, edges[i + 1]), i === edges.length - 1),
        ),
      );
  });
}

it("stores each of a container's records once and whole, however its streams, parts, rotations and kills fall", () =>
  fc.assert(
    fc.asyncProperty(
      fc.constantFrom('cri', 'docker'),
      fc.tuple(output, output),
      fc.array(fc.constantFrom('stdout', 'stdout', 'stderr', 'stderr', 'turn', 'kill', 'start'), {
        maxLength: 60,
        size: 'max',
      }),
      fc.nat(60),
      async (runtime, [stdout, stderr], steps, rotateAt) => {
        const site = await steppedTailer([{ path: '0.log' }], {}).start();
        const written: string[] = [];
        const left = {
          stdout: wrap('stdout', stdout, WRAPPERS[runtime], written),
          stderr: wrap('stderr', stderr, WRAPPERS[runtime], written),
        };
        for (const [at, step] of steps.entries()) {
          if (at === rotateAt && site.exists('0.log')) site.rename('0.log', '0.log.20260131-120000');
          if (step === 'turn') await site.step(5);
          else if (step === 'kill' || step === 'start') await site[step]();
          else if (left[step].length > 0) site.write('0.log', left[step].shift());
        }
        site.write('0.log', Buffer.concat([...left.stdout, ...left.stderr]));
        await (await site.start()).run(8000);
        site.kill();
        await (await site.start()).run(8000);
        expect([site.messages.sort(), site.lost, site.tailer!.status!.bytesBehind]).toEqual([
          written.sort(),
          {},
          0,
        ]);
      },
    ),
    { numRuns: fc.readConfigureGlobal().numRuns! * 5 },
  ));

it('stores what one stream holds while the other never pauses', async () => {
  const site = await steppedTailer([{}], {}).start();
  site.write('0.log', WRAPPERS.cri('stderr', Buffer.from('ERROR alone'), true));
  for (let count = 0; count < 10; count++) {
    site.write('0.log', WRAPPERS.cri('stdout', Buffer.from(`INFO ${count}`), true));
    await site.step(100);
  }
  expect(site.messages).toContain('ERROR alone');
});

it('joins a line across each of several rotations that it has to catch up on', async () => {
  const site = await steppedTailer([{ path: '0.log' }], {}).start();
  const write = (text: string, isLast: boolean) =>
    site.write('0.log', WRAPPERS.docker('stdout', Buffer.from(text), isLast));
  site.kill();
  for (const count of [1, 2, 3]) {
    write('{"msg":"filler"}'.padEnd(140_000), true);
    write(`INFO ${count} begun`, false);
    site.rename('0.log', `0.log.${4 - count}`);
    write(' and ended', true);
  }
  await (await site.start()).run(3000);
  expect(site.messages.filter((text) => text !== 'filler')).toEqual(
    [1, 2, 3].map((count) => `INFO ${count} begun and ended`),
  );
});
