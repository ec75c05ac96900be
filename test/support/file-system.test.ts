import { constants, promises as fs, readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { nodeFileSystem } from '../../agent/support/file-system.js';
import { scratchFolder } from '../helpers/scratch.js';

/** Opens a file, and tells whether the kernel has been asked to make what was done to it durable. */
async function watchedFile(path: string, mode: 'w' | 'r+') {
  const open = vi.spyOn(fs, 'open');
  syncBuiltinESMExports();
  const file = await nodeFileSystem.open(path, mode);
  const handle = await open.mock.results[0]!.value;
  open.mockRestore();
  syncBuiltinESMExports();
  onTestFinished(() => file.close());
  const flags = parseInt(
    /flags:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${handle.fd}`, 'utf8'))![1]!,
    8,
  );
  return { file, syncsEachWrite: (flags & constants.O_DSYNC) !== 0, datasync: vi.spyOn(handle, 'datasync') };
}

it.runIf(process.platform === 'linux')('makes each kind of change durable by the end of `sync`', async () => {
  const path = join(scratchFolder(), 'segment');
  const created = await watchedFile(path, 'w');
  expect(created.syncsEachWrite).toBe(true);
  await created.file.write([Buffer.from('rows and debris')], 0);
  await created.file.truncate(4);
  await created.file.sync();
  expect(created.datasync).toHaveBeenCalledOnce();

  // What a killed agent wrote may still be in memory only.
  const reopened = await watchedFile(path, 'r+');
  await reopened.file.sync();
  expect(reopened.datasync).toHaveBeenCalledOnce();
});
