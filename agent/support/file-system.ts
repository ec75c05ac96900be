import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname } from 'node:path';
import { errorCode, unlessMissing } from './errors.js';

export interface OpenFile {
  /** Fills as much of `into` as the file holds, and returns how much that was. */
  read(into: Buffer, position: number): Promise<number>;
  /** Writes everything or throws. */
  write(chunks: readonly Buffer[], position: number): Promise<void>;
  truncate(size: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** The operations that durability rests on, passed in so that tests can cut the power between any two. */
export interface FileSystem {
  open(path: string, mode: 'r' | 'r+' | 'w'): Promise<OpenFile>;
  readFile(path: string): Promise<Buffer>;
  stat(path: string): Promise<{ size: number; mtimeMs: number }>;
  list(directory: string): Promise<string[]>;
  rename(from: string, to: string): Promise<void>;
  remove(path: string): Promise<void>;
  /** Makes it private, with any missing parents, and durable. */
  makeDirectory(path: string): Promise<void>;
  /** Makes the directory's entries durable: new names, renames and removals. */
  syncDirectory(path: string): Promise<void>;
}

async function writeAll(handle: fs.FileHandle, chunks: readonly Buffer[], position: number): Promise<void> {
  const total = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  let written = (await handle.writev(chunks, position)).bytesWritten;
  // A short write gives no reason. Writing the rest either succeeds or does.
  while (written < total) {
    const rest = Buffer.concat(chunks).subarray(written);
    written += (await handle.write(rest, 0, rest.length, position + written)).bytesWritten;
  }
}

/** Makes a folder and any missing parents, and resolves to the first that it made. */
export async function makeFolders(path: string, mode?: number): Promise<string | undefined> {
  try {
    return await fs.mkdir(path, { recursive: true, mode });
  } catch (error) {
    // Node turns most failures into ENOENT here, such as those of a read-only or full disk. Making one folder at a
    // time gives the true cause.
    if (errorCode(error) !== 'ENOENT' || dirname(path) === path) throw error;
    const first = await makeFolders(dirname(path), mode);
    await fs.mkdir(path, { mode });
    return first ?? path;
  }
}

// All that is written here is synced next. Linux can do both in one call, which saves a trip to another thread.
const SYNCED_WRITES =
  process.platform === 'linux' &&
  constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC | constants.O_DSYNC;

export const nodeFileSystem: FileSystem = {
  async open(path, mode) {
    const syncedFlags = mode === 'w' && SYNCED_WRITES;
    const handle = await fs.open(path, syncedFlags || mode, 0o600);
    let needsSync = !syncedFlags;
    return {
      read: async (into, position) => (await handle.read(into, 0, into.length, position)).bytesRead,
      write: (chunks, position) => writeAll(handle, chunks, position),
      truncate(size) {
        needsSync = true;
        return handle.truncate(size);
      },
      sync: () => (needsSync ? handle.datasync() : Promise.resolve()),
      close: () => handle.close(),
    };
  },
  readFile: (path) => fs.readFile(path),
  stat: (path) => fs.stat(path),
  list: (directory) => fs.readdir(directory),
  rename: (from, to) => fs.rename(from, to),
  remove: (path) => unlessMissing(fs.unlink(path)),
  async makeDirectory(path) {
    const first = await makeFolders(path, 0o700);
    for (let made = path; first !== undefined && made.length >= first.length; made = dirname(made)) {
      await this.syncDirectory(dirname(made));
    }
  },
  async syncDirectory(path) {
    // Windows cannot open a directory, and journals its entries anyway.
    if (process.platform === 'win32') return;
    const handle = await fs.open(path, 'r');
    await handle.sync().finally(() => handle.close());
  },
};

async function withFile<T>(opening: Promise<OpenFile>, use: (file: OpenFile) => Promise<T>): Promise<T> {
  const file = await opening;
  return use(file).finally(() => file.close());
}

/** After a crash at any point, the path holds either all of the old content or all of the new. */
export async function writeAtomically(files: FileSystem, path: string, content: Buffer): Promise<void> {
  const temporary = `${path}.tmp`;
  await files.makeDirectory(dirname(path));
  await withFile(files.open(temporary, 'w'), async (file) => {
    await file.write([content], 0);
    await file.sync();
  });
  await files.rename(temporary, path);
  await files.syncDirectory(dirname(path));
}
