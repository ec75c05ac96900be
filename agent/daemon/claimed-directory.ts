import { constants } from 'node:fs';
import { access, stat } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { ownSpecialDirectory } from '../config/host.js';
import { type DirectoryLock, lockDirectory } from '../support/directory-lock.js';
import { errorCode, InputError, whyUnwritable } from '../support/errors.js';
import { makeFolders, nodeFileSystem } from '../support/file-system.js';
import { isWithin } from '../support/paths.js';
import { dataPaths } from '../wad/data-paths.js';
import { SPECIAL_DIRECTORY_NAMES } from '../wad/names.js';
import { groupAccess, type OpenToGroup } from './group-access.js';

const succeeds = (work: Promise<unknown>): Promise<boolean> =>
  work.then(
    () => true,
    () => false,
  );

/** A data directory that this agent holds. All of it is private, but for what is opened to the named group. */
export class ClaimedDirectory {
  private held: DirectoryLock | undefined;
  private restoring: Promise<boolean> | undefined;
  private isReleased = false;
  private readonly provided: Set<string>;

  private constructor(
    private readonly path: string,
    private readonly group: string | undefined,
    private readonly openToGroup: OpenToGroup,
  ) {
    this.provided = new Set(SPECIAL_DIRECTORY_NAMES.map((name) => ownSpecialDirectory(path, name)));
  }

  static async claim(path: string, group?: string): Promise<ClaimedDirectory> {
    const directory = new ClaimedDirectory(path, group, await groupAccess(path, group));
    await directory.take();
    return directory;
  }

  /**
   * Resolves to true if the directory had been emptied or removed. It has then been made and locked again, and the
   * caller must bring back the socket and the buffers. It throws InputError if another agent got there first.
   */
  restore(): Promise<boolean> {
    return (this.restoring ??= this.mend().finally(() => (this.restoring = undefined)));
  }

  /** Makes a folder that applications write to, if it is a special directory or local resource in here. */
  async provide(folder: string): Promise<void> {
    const below = relative(this.path, folder);
    if (below === '' || !isWithin(this.path, folder)) return;
    await makeFolders(folder, 0o700);
    await this.openToGroup(folder, 'write');
    if (below.includes(sep)) await this.openToGroup(join(folder, '..'), 'enter');
    this.provided.add(folder);
  }

  protectSocket(): Promise<void> {
    return this.openToGroup(dataPaths.socket(this.path), 'connect');
  }

  /** Releases whichever lock is held by then, since `restore` may have taken a new one. */
  async release(): Promise<void> {
    this.isReleased = true;
    if (this.restoring) await succeeds(this.restoring);
    await this.unlock();
  }

  private async take(): Promise<void> {
    const { path, group } = this;
    try {
      await nodeFileSystem.makeDirectory(path);
      await refuseAnotherUsers(path);
      this.held = await lockDirectory(dataPaths.lock(path));
      if (!this.held)
        throw new InputError(`another agent is using ${path}. Stop it, or give this one its own --data-dir`);
      await this.openToGroup(path, 'enter');
      for (const folder of this.provided) await this.provide(folder);
    } catch (error) {
      await this.unlock();
      const code = errorCode(error);
      if (code === undefined) throw error;
      const advice =
        code === 'EPERM' && group
          ? `Make this user its owner and a member of ${group}, or give --group auto`
          : (whyUnwritable(error) ?? 'Give a --data-dir that this user can write');
      throw new InputError(`the data directory ${path} cannot be used (${code}). ${advice}`);
    }
  }

  private async mend(): Promise<boolean> {
    if (this.isReleased) return false;
    if (await this.held?.isInPlace()) {
      // A removal that was still under way at the last look may have taken these since. A failure is tried again.
      for (const folder of this.provided)
        if (!(await succeeds(access(folder)))) await succeeds(this.provide(folder));
      return false;
    }
    await this.unlock();
    await this.take();
    return true;
  }

  private async unlock(): Promise<void> {
    const { held } = this;
    this.held = undefined;
    await held?.release();
  }
}

/**
 * Throws if the directory holds another user's data. Root could write there, but the rightful agent could then not
 * open what root left. A directory that its owner has opened to others, as container platforms do, is no one's yet.
 */
export async function refuseAnotherUsers(dataDir: string): Promise<void> {
  const user = process.geteuid?.();
  if (user === undefined) return;
  const own = [dataPaths.buffer(dataDir, ''), dataPaths.state(dataDir, ''), dataPaths.lock(dataDir)];
  const present = await Promise.all(own.map((path) => succeeds(access(path))));
  for (const path of present.includes(true) ? own : [dataDir]) {
    const stats = await stat(path).catch(() => undefined);
    if (!stats || stats.uid === user) continue;
    const isOpen =
      user === 0 ? (stats.mode & 0o002) !== 0 : await succeeds(access(path, constants.W_OK | constants.X_OK));
    if (isOpen) continue;
    throw new InputError(
      `the data directory ${dataDir} cannot be used: ${path === dataDir ? 'it' : path} belongs to user ${stats.uid}, and this is user ${user}. ` +
        'Run as that user, give a --data-dir of your own, or change its owner. For the service, "monagent service install" does that',
    );
  }
}
