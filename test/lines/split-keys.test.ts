import { expect, it } from 'vitest';
import { SplitKeys } from '../../agent/lines/split-keys.js';

const [BEGIN, END] = ['BEGIN', 'END'].map((marker) => `-----${marker} PRIVATE KEY-----`);
const KEY = [BEGIN, 'MIIEvQ+/'.repeat(8), 'x9AbCd3e'.repeat(8), 'q7Zk0w==', END];
const HIDDEN = [BEGIN, '[redacted]', '[redacted]', '[redacted]', END];

function hideAll(records) {
  const keys = new SplitKeys();
  return records.map((record) => keys.hide(record));
}

it.each([
  ['bare', (line) => ({ message: line })],
  ['after a header', (line) => ({ message: `INFO child: ${line}` })],
  ['as Node and Python print a string', (line) => ({ message: `    '${line}\\n' +` })],
  ['before a suffix', (line) => ({ message: `WARNING ${line} (pem.py:8)` })],
  ['in logfmt', (line) => ({ message: `level=info msg="${line}" took=1` })],
  [
    'as a property',
    (line) => ({ message: 'child said', properties: JSON.stringify({ line, app: 'MyShop' }) }),
  ],
  ['after an escape', (line) => ({ message: '', properties: JSON.stringify({ line: `\n${line}` }) })],
])('hides the lines of a key that come %s', (_how, record) => {
  expect(hideAll([...KEY, KEY[1]].map(record))).toEqual([...HIDDEN, KEY[1]].map(record));
});

it.each([
  ['a mention of a key', [`the file must start with ${BEGIN} but had none`]],
  ['a key that was cut short', KEY.slice(0, 2)],
])('leaves other records alone after %s', (_what, before) => {
  const others = [
    'Started',
    'OK',
    '1001',
    'retries=',
    'GET /api/v1/Customers/12345/orders/67890/items/1/attachments/2/versions/3',
    `image ${'3f786850'.repeat(8)}`,
  ];
  const hidden = hideAll([...before, ...others].map((message) => ({ message })));
  expect(hidden.slice(before.length).map(({ message }) => message)).toEqual(others);
});
