import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, it, onTestFinished, vi } from 'vitest';
import { showSample } from '../../agent/cli/validate/sample.js';
import { withSlashes } from '../../agent/folders/raw-path.js';
import { LEVEL_NAMES } from '../../agent/wad/levels.js';
import { formatTicks, ticksFromMs } from '../../agent/wad/ticks.js';
import { wadcfg } from '../helpers/agent.js';
import { put } from '../helpers/directories.js';
import { scratchFolder } from '../helpers/scratch.js';
import { START_MS, steppedTailer } from '../helpers/tail-steps.js';

const TIME = '2020-01-02T03:04:05Z';
const docker = (log: string, stream = 'stdout') => JSON.stringify({ log, stream, time: TIME });
const PIECES = [
  '2020-01-02 03:04:05 INFO plain é',
  '3/28/2020 7:15:01 AM WARN a date in one order\n4/5/2020 7:15:01 AM WARN and in the same',
  'ERROR failed\njava.io.IOException: no\n\tat a.B.c(B.java:1)',
  'Internal Server Error: /a\nTraceback (most recent call last):\n  File "a.py", line 1\nKeyError: 1',
  '{"level":"warn","msg":"json","file":"its own"}',
  '{\n  "level": "error",\n  "msg": "indented"\n}',
  '10.0.0.4 - - [02/Jan/2020:03:04:05 +0000] "GET /a HTTP/1.1" 502 157',
  '#Fields: date time sc-status',
  '2020-01-02 03:04:05 503',
  docker('ERROR in '),
  docker('parts\n'),
  docker('{"msg":"between"}\n', 'stderr'),
  `${TIME} stderr P 2020-01-02 05:04:05 WARN cri `,
  `${TIME} stderr F parts`,
  '',
  '\0'.repeat(40),
];
const LARGE = [`ERROR ${'é'.repeat(140_000)}`, `ERROR long\n${`${'more '.repeat(40)}\n`.repeat(400)}end`];

it('shows the very records that the tailer stores, however the file grew', async () => {
  const printed = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => printed.mockRestore());
  const folder = scratchFolder();
  const piece = fc.oneof(
    { arbitrary: fc.constantFrom(...PIECES), weight: 40 },
    { arbitrary: fc.constantFrom(...LARGE), weight: 1 },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(piece, { minLength: 1, maxLength: 14, size: 'max' }),
      fc.constantFrom('\n', '\r\n'),
      fc.constantFrom('utf8', 'utf16le', 'utf16be', 'cp1252', 'cp850'),
      fc.boolean(),
      fc.array(fc.nat(), { maxLength: 8 }),
      async (pieces, ending, encoding, isEnded, cuts) => {
        const text = `first\n${pieces.join('\n')}${isEnded ? '\n' : ''}`.replaceAll('\n', ending);
        const bytes = iconv.encode(text, encoding, { addBOM: true });
        const entry = {
          source: 'Shop',
          timeZone: 'Asia/Tokyo',
          level: 'Verbose',
          ...(encoding === 'cp850' && { encoding }),
        };

        const site = await steppedTailer([entry], {}).start();
        const edges = [0, ...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b), bytes.length];
        for (const [at, end] of edges.slice(1).entries()) {
          site.write('a.log', bytes.subarray(edges[at], end));
          await site.step(10);
        }
        await site.run(70_000);

        const sample = put(folder, 'a.log', bytes);
        const attributes = Object.entries(entry).map(([name, value]) => `${name}="${value}"`);
        printed.mockClear();
        await showSample(
          sample,
          put(folder, 'a.wadcfg', wadcfg(`<Logs><File path="/logs/*.log" ${attributes.join(' ')} /></Logs>`)),
          { json: true },
        );
        const shown = JSON.parse(printed.mock.calls.map(([written]) => written).join('')).readings;

        const stored = site.records.map((record) => ({
          ...record,
          level: LEVEL_NAMES[record.level],
          time: record.time >= ticksFromMs(START_MS) ? null : formatTicks(record.time),
          properties: { ...JSON.parse(record.properties), file: withSlashes(sample) },
        }));
        // Streams are not in step with each other, so the last record of each may come in any order.
        const inOrder = (records) =>
          records
            .map((each) =>
              JSON.stringify(
                each,
                [...Object.keys(each), ...Object.keys(each.properties)]
                  .filter((key) => key !== 'lastLine' && key !== 'sent')
                  .sort(),
              ),
            )
            .sort();
        expect(inOrder(shown)).toEqual(inOrder(stored));
      },
    ),
    { numRuns: fc.readConfigureGlobal().numRuns! * 3 },
  );
});
