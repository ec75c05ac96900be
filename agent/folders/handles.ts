// Others can write to a user's folder, and swap any part of a path for a link at any moment. So a real path is used
// only through a handle that was checked to be at that path, and no link is followed here.
import { type BigIntStats, constants, existsSync } from 'node:fs';
import { type FileHandle, lstat, open, readlink, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { unlessGone } from './faults.js';
import { realPathOf } from './links.js';
import { pathBytes, type RawPath } from './raw-path.js';

export interface FolderHandle {
  /** Leads to this very folder, whatever is renamed meanwhile. */
  via: RawPath;
  close(): Promise<void>;
}

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_NOCTTY } = constants;
const HAS_HANDLE_PATHS = process.platform === 'linux' && existsSync('/proc/self/fd');

export function exactStat(path: RawPath): Promise<BigIntStats> {
  return lstat(pathBytes(path), { bigint: true });
}

/** Undefined when the folder is not at that real path. Without /proc, the best there is is to look first. */
export async function openFolder(real: RawPath): Promise<FolderHandle | undefined> {
  if (!HAS_HANDLE_PATHS) {
    const isThere =
      (await unlessGone(realPathOf(real))) === real &&
      (await unlessGone(stat(pathBytes(real))))?.isDirectory();
    return isThere ? { via: real, close: () => Promise.resolve() } : undefined;
  }
  const handle = await unlessGone(open(pathBytes(real), O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
  if (!handle) return undefined;
  const via = `/proc/self/fd/${handle.fd}`;
  return keepingIf(handle, async () =>
    (await readlink(via, 'latin1')) === real ? { via, close: () => handle.close() } : undefined,
  );
}

/** Gives `use` a path to the file that no swap of its folders can redirect. */
export async function throughFolder<T>(
  real: RawPath,
  use: (via: RawPath) => Promise<T>,
): Promise<T | undefined> {
  const folder = await openFolder(dirname(real));
  return folder && use(join(folder.via, basename(real))).finally(() => folder.close().catch(() => undefined));
}

/** Undefined for anything but a plain file. It does not wait for a writer when a FIFO has taken the file's place. */
export function openPlainFile(
  real: RawPath,
): Promise<{ handle: FileHandle; stats: BigIntStats } | undefined> {
  return throughFolder(real, async (via) => {
    const handle = await unlessGone(open(pathBytes(via), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY));
    if (!handle) return undefined;
    return keepingIf(handle, async () => {
      const stats = await handle.stat({ bigint: true });
      const isIt = stats.isFile() && (HAS_HANDLE_PATHS || (await unlessGone(isStillAt(real, stats))));
      return isIt ? { handle, stats } : undefined;
    });
  });
}

/** Closes the handle unless `check` gives a result. */
async function keepingIf<T>(handle: FileHandle, check: () => Promise<T | undefined>): Promise<T | undefined> {
  let result: T | undefined;
  try {
    return (result = await check());
  } finally {
    if (result === undefined) await handle.close();
  }
}

async function isStillAt(real: RawPath, { dev, ino }: BigIntStats): Promise<boolean> {
  const there = await exactStat(real);
  return there.dev === dev && there.ino === ino && (await realPathOf(real)) === real;
}
