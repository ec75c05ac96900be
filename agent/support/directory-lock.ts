import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:fs';
import { access, type FileHandle, open, readdir, rm, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { errorCode } from './errors.js';
import { makeFolders } from './file-system.js';
import { listeningAddresses, socketAddress } from './socket-path.js';

export interface DirectoryLock {
  /** False once its folder has been emptied or removed, after which it keeps nobody out. */
  isInPlace(): Promise<boolean>;
  release(): Promise<void>;
}

const ATTEMPTS = 4;
/** libuv's UV_FS_O_EXLOCK, which Node passes on but does not name: Windows shares the file with nobody. */
const UNSHARED = 0x10000000;

/**
 * Resolves to undefined while another process holds the lock.
 *
 * A claim is a listening socket, so it dies with its process, whatever happens to process ids. Each
 * contender claims first and looks for others second, so two can both step back but never both win.
 */
export async function lockDirectory(directory: string): Promise<DirectoryLock | undefined> {
  await makeFolders(directory, 0o700);
  if (process.platform === 'win32') return lockOnWindows(directory);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const own = randomBytes(4).toString('hex');
    const lock = await claim(join(directory, own));
    const isContested = await isHeldByAnother(directory, own).catch(async (error: unknown) => {
      await lock.release();
      throw error;
    });
    if (!isContested) return lock;
    await lock.release();
    await delay(Math.random() * 100);
  }
  return undefined;
}

/** A file that is open and unshared keeps others out by whatever path they come, and is let go when its process ends. */
async function lockOnWindows(directory: string): Promise<DirectoryLock | undefined> {
  const file = await openUnshared(join(directory, 'held'));
  if (!file) return undefined;
  // An agent of version 0.1 knows only a pipe that is named after the directory as it is spelt.
  const pipe = await claim(directory, listeningAddresses(directory).at(-1)).catch(() => undefined);
  const release = async (): Promise<void> => {
    await pipe?.release();
    await file.close();
  };
  if (!pipe) return release().then(() => undefined);
  // The held file cannot be deleted, so it takes another to show that the folder has been emptied.
  const witness = join(directory, 'in-place');
  await writeFile(witness, '').catch(() => undefined);
  return { isInPlace: () => isPresent(witness), release };
}

async function openUnshared(path: string): Promise<FileHandle | undefined> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    try {
      return await open(path, constants.O_RDWR | constants.O_CREAT | UNSHARED);
    } catch (error) {
      if (errorCode(error) !== 'EBUSY') throw error;
      // It may be only a scanner that has the file.
      await delay(250);
    }
  }
  return undefined;
}

function isPresent(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    (error: unknown) => !['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? ''),
  );
}

async function isHeldByAnother(directory: string, own: string): Promise<boolean> {
  const others = (await readdir(directory)).filter((name) => name !== own && /^[\da-f]{8}$/.test(name));
  return (await Promise.all(others.map((name) => isHeld(join(directory, name))))).includes(true);
}

async function claim(file: string, address = socketAddress(file)): Promise<DirectoryLock> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(address.path), 'listening');
  return {
    isInPlace: () => isPresent(file),
    async release() {
      await once(server.close(), 'close');
      address.release();
    },
  };
}

async function isHeld(file: string): Promise<boolean> {
  const address = socketAddress(file);
  const socket = connect(address.path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    if (!['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(errorCode(error) ?? '')) return true;
    await rm(file, { force: true });
    return false;
  } finally {
    socket.destroy();
    address.release();
  }
}
