import { appendFile, rename, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { StorageError } from '../storage/failure.js';
import { MIB } from '../support/bytes.js';
import { errorMessage, unlessMissing } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { makeFolders } from '../support/file-system.js';
import { BUFFERS } from '../wad/buffers.js';
import { type BufferedRow, partitionKey, rowKey, rowTime } from '../wad/keys.js';

const LARGEST_FILE = MIB;

/** Keeps a refused row where a person can read it: a JSON line in a file that has one predecessor. */
export async function setRowAside(
  path: string,
  log: Log,
  row: BufferedRow,
  error: StorageError,
): Promise<void> {
  const { table, bucket } = row.origin;
  const keys = {
    table,
    reason: error.message,
    PartitionKey: partitionKey(rowTime(row), bucket),
    RowKey: rowKey(row),
  };
  const line = `${JSON.stringify(keys).slice(0, -1)},${row.bytes.toString('utf8', row.start, row.end)}}\n`;
  let fate = `It is in ${path}`;
  try {
    await makeFolders(dirname(path), 0o700);
    if (((await unlessMissing(stat(path)))?.size ?? 0) > LARGEST_FILE) await rename(path, `${path}.1`);
    await appendFile(path, line, { mode: 0o600 });
  } catch (failure) {
    fate = `It could not be set aside: ${errorMessage(failure)}`;
  }
  // A line about the agent's own log could be refused in its turn, for ever.
  if (table !== BUFFERS.diagnosticInfrastructureLogs.table)
    log.warn(`${table} refused a row: ${error.message}. ${fate}.`);
}
