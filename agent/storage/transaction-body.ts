// The rows of a transaction differ only in a few digits and their own columns. So one row's text is built as a
// template, and each row is a copy of it with the digits filled in, followed by the bytes from the buffer.
import { MIB } from '../support/bytes.js';
import type { MemoryPool } from '../support/memory-pool.js';
import { type BufferedRow, partitionKey, rowKeyAffixes, type RowOrigin } from '../wad/keys.js';
import { jsonString } from '../wad/rows.js';
import { formatTicks, TICKS_PER_MINUTE } from '../wad/ticks.js';

// Columns are JSON, which holds no raw line break, so no row can imitate a boundary.
const BATCH = 'batch_6d6f6e61-6765-6e74-0000-000000000001';
const CHANGESET = 'changeset_6d6f6e61-6765-6e74-0000-000000000002';
export const TRANSACTION_CONTENT_TYPE = `multipart/mixed; boundary=${BATCH}`;

const OPENING = Buffer.from(`--${BATCH}\r\nContent-Type: multipart/mixed; boundary=${CHANGESET}\r\n\r\n`);
const CLOSING = Buffer.from(`--${CHANGESET}--\r\n--${BATCH}--\r\n`);
const ROW_END = Buffer.from('}\r\n');

const BEFORE_URL = `--${CHANGESET}\r\nContent-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n\r\nPUT `;
const AFTER_URL =
  ' HTTP/1.1\r\nContent-Type: application/json\r\nAccept: application/json\r\nDataServiceVersion: 3.0\r\n\r\n';

const MOST_ROWS = 100;
// The limit is 4 MiB. The rest is room for a hundred templates, with the longest identity there can be.
const MOST_COLUMN_BYTES = 3 * MIB;

/** Splits rows into transactions: one table and partition each, within the limits of count and size. */
export function planTransactions(rows: readonly BufferedRow[]): BufferedRow[][] {
  const transactions: BufferedRow[][] = [];
  const filling = new Map<number, { rows: BufferedRow[]; bytes: number }>();
  for (const row of rows) {
    const size = row.end - row.start;
    let open = filling.get(row.minute);
    if (
      !open ||
      open.rows.length === MOST_ROWS ||
      open.bytes + size > MOST_COLUMN_BYTES ||
      open.rows[0]?.origin !== row.origin
    ) {
      open = { rows: [], bytes: 0 };
      filling.set(row.minute, open);
      transactions.push(open.rows);
    }
    open.rows.push(row);
    open.bytes += size;
  }
  return transactions;
}

/** Up to a hundred rows of one partition that have keys of their own. `columns` is as in a buffered row. */
export interface EntityTransaction {
  table: string;
  partitionKey: string;
  entities: { rowKey: string; columns: string }[];
}

export function encodeEntities(
  tableUrl: string,
  { partitionKey: partition, entities }: EntityTransaction,
): Buffer {
  const parts = entities.map(
    ({ rowKey, columns }) =>
      `${BEFORE_URL}${tableUrl}(PartitionKey='${inUrl(partition)}',RowKey='${inUrl(rowKey)}')${AFTER_URL}` +
      `{"PartitionKey":${jsonString(partition)},"RowKey":${jsonString(rowKey)},${columns}}\r\n`,
  );
  return Buffer.concat([OPENING, Buffer.from(parts.join('')), CLOSING]);
}

function inUrl(key: string): string {
  return encodeURIComponent(key.replaceAll("'", "''"));
}

interface Template {
  bytes: Buffer;
  /** Where the digits go. */
  urlIndexAt: number;
  keyIndexAt: number;
  ticksAt: number;
  secondsAt: number;
}

/** Most transactions are for the same minute as the one before them from that segment. */
const lastTemplates = new WeakMap<RowOrigin, { tableUrl: string; minute: number; template: Template }>();

function templateFor(tableUrl: string, origin: RowOrigin, minute: number): Template {
  let last = lastTemplates.get(origin);
  if (last?.minute !== minute || last.tableUrl !== tableUrl)
    lastTemplates.set(
      origin,
      (last = { tableUrl, minute, template: makeTemplate(tableUrl, origin, minute) }),
    );
  return last.template;
}

function makeTemplate(tableUrl: string, origin: RowOrigin, minute: number): Template {
  const minuteTicks = BigInt(minute) * TICKS_PER_MINUTE;
  const partition = partitionKey(minuteTicks, origin.bucket);
  const minuteText = formatTicks(minuteTicks).slice(0, 17);
  const [prefix, suffix] = rowKeyAffixes(origin);
  const { deployment, role, instance } = origin.identity;

  let text = '';
  const slot = (before: string, width: number): number => {
    const at = Buffer.byteLength(text + before);
    text += before + '0'.repeat(width);
    return at;
  };
  // A PUT without If-Match is an upsert.
  const urlIndexAt = slot(
    `${BEFORE_URL}${tableUrl}(PartitionKey='${partition}',RowKey='${inUrl(prefix)}`,
    19,
  );
  const keyIndexAt = slot(
    `${suffix}')${AFTER_URL}{"PartitionKey":"${partition}","RowKey":${jsonString(prefix).slice(0, -1)}`,
    19,
  );
  const ticksAt = slot(
    `${suffix}","EventTickCount@odata.type":"Edm.Int64","EventTickCount":"`,
    minuteTicks < 10n ** 18n ? 18 : 19,
  );
  const secondsAt = slot(
    `","DeploymentId":${jsonString(deployment)},"Role":${jsonString(role)},"RoleInstance":${jsonString(instance)},` +
      `"PreciseTimeStamp@odata.type":"Edm.DateTime","PreciseTimeStamp":"${minuteText}`,
    2,
  );
  text += `.0000000Z","TIMESTAMP@odata.type":"Edm.DateTime","TIMESTAMP":"${minuteText}00Z",`;
  return { bytes: Buffer.from(text), urlIndexAt, keyIndexAt, ticksAt, secondsAt };
}

/** Up to nine digits, which keeps the arithmetic in 32 bits. */
function writeDigits(body: Buffer, at: number, width: number, value: number): void {
  for (let place = at + width - 1, rest = value | 0; place >= at; place--, rest = (rest / 10) | 0) {
    body[place] = 0x30 + (rest % 10);
  }
}

/** A number of 18 or 19 digits, given as its billions and the rest. */
function writeLong(body: Buffer, at: number, width: number, billions: number, rest: number): void {
  writeDigits(body, at, width - 18, billions / 1e9);
  writeDigits(body, at + width - 18, 9, billions % 1e9);
  writeDigits(body, at + width - 9, 9, rest);
}

/** `rows` is one of the groups that `planTransactions` made. */
export function encodeTransaction(
  tableUrl: string,
  rows: readonly BufferedRow[],
  memory?: MemoryPool,
): Buffer {
  const { origin, minute } = rows[0]!;
  const template = templateFor(tableUrl, origin, minute);
  const minuteTicks = BigInt(minute) * TICKS_PER_MINUTE;
  const ticksWidth = String(minuteTicks).length;
  const [indexBillions, indexRest] = splitBillions(origin.firstIndex);
  const [tickBillions, tickRest] = splitBillions(minuteTicks);

  let size = OPENING.length + CLOSING.length;
  for (const row of rows) size += template.bytes.length + row.end - row.start + ROW_END.length;
  const body = memory?.take(size) ?? Buffer.allocUnsafe(size);
  let at = OPENING.copy(body);
  for (const { ordinal, tickInMinute, bytes, start, end } of rows) {
    body.set(template.bytes, at);
    const index = indexRest + ordinal;
    writeLong(body, at + template.urlIndexAt, 19, indexBillions + Math.floor(index / 1e9), index % 1e9);
    writeLong(body, at + template.keyIndexAt, 19, indexBillions + Math.floor(index / 1e9), index % 1e9);
    const ticks = tickRest + tickInMinute;
    writeLong(body, at + template.ticksAt, ticksWidth, tickBillions + Math.floor(ticks / 1e9), ticks % 1e9);
    writeDigits(body, at + template.secondsAt, 2, tickInMinute / 1e7);
    writeDigits(body, at + template.secondsAt + 3, 7, tickInMinute % 1e7);
    at += template.bytes.length;
    at += bytes.copy(body, at, start, end);
    body.set(ROW_END, at);
    at += ROW_END.length;
  }
  CLOSING.copy(body, at);
  return body;
}

function splitBillions(value: bigint): [billions: number, rest: number] {
  return [Number(value / 1_000_000_000n), Number(value % 1_000_000_000n)];
}
