import { watch } from 'chokidar';
import { watch as watchPlainly } from 'node:fs';
import { realpath, stat, statfs } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { unlessMissing } from '../support/errors.js';
import { type RawPath, toRawPath } from './raw-path.js';
import { shareOf } from './share.js';

/** After `begun` anything may have changed, because the watch was not in place before. */
export type WatchEvent = 'begun' | 'written' | 'listed';

// The numbers that Linux gives NFS, SMB, CIFS, SMB2, FUSE, 9P and Ceph. Another host's writes raise no event there.
const SHARED_FILE_SYSTEMS = [0x6969, 0x517b, 0xff534d42, 0xfe534d42, 0x65735546, 0x01021997, 0x00c36400];
// chokidar takes about 30 KB for each folder. Beyond this many, Node's own watch is used, which takes under one.
const MAX_WITH_CHOKIDAR = 32;
let watching = 0;

/** Says when a file, or a name in a folder, may have changed. It is only a hint: the caller looks, and polls as well. */
export class Watch {
  /** False while a change could go unnoticed, so that the caller should poll often. */
  isReliable = false;
  private watcher: { close(): unknown } | undefined;
  private place: string | undefined;
  private isStopped = false;

  /** A file need not exist yet. */
  constructor(
    private readonly kind: 'file' | 'folder',
    private readonly path: string,
    private readonly onEvent: (event: WatchEvent, name: RawPath) => void,
  ) {}

  /** Call it now and then. It begins afresh after a failure, and when another folder has taken this one's place. */
  async refresh(): Promise<void> {
    const place = await this.locate().catch(() => undefined);
    if (place === this.place || this.isStopped) return;
    void this.close();
    if (place === undefined) return;
    try {
      this.watcher = this.begin();
      this.place = place;
      this.isReliable = true;
      watching++;
    } catch {
      // The host may have run out of watches.
    }
  }

  stop(): Promise<void> {
    this.isStopped = true;
    return this.close();
  }

  /**
   * Names the nearest folder that exists, with its inode. Undefined where events cannot be trusted: a link anywhere
   * in the path can be pointed elsewhere without one, as Kubernetes does with its secrets.
   */
  private async locate(): Promise<string | undefined> {
    const share = shareOf(this.path);
    for (let existing = this.path; ; existing = dirname(existing)) {
      const real = await unlessMissing(share.run(() => realpath(existing)));
      if (real === undefined && this.kind === 'file' && existing !== dirname(existing)) continue;
      if (real !== existing || real.startsWith('\\\\')) return undefined;
      const folder = real === this.path && this.kind === 'file' ? dirname(real) : real;
      const { ino } = await share.run(() => stat(folder));
      const { type } = await share.run(() => statfs(folder));
      return SHARED_FILE_SYSTEMS.includes(type >>> 0) ? undefined : `${folder} ${ino}`;
    }
  }

  private begin(): { close(): unknown } {
    const { path, kind, onEvent } = this;
    const fail = (): void => void this.close();
    const onRaw = (event: string, name: string | null): void => {
      // The folder itself may have been deleted, and a new one can have the same inode.
      if (event === 'rename' && name === basename(path)) fail();
      onEvent(event === 'change' && name ? 'written' : 'listed', toRawPath(name ?? ''));
    };
    if (kind === 'folder' && watching >= MAX_WITH_CHOKIDAR) {
      const watcher = watchPlainly(path, { persistent: false }, onRaw).on('error', fail);
      onEvent('begun', '');
      return watcher;
    }
    // The events of a folder itself are enough. Ignoring its files spares chokidar a `stat` at each write.
    const ignored = (each: string): boolean => kind === 'folder' && resolve(each) !== path;
    const watcher = watch(path, { ignored, depth: 0, ignoreInitial: true, atomic: false, persistent: false });
    watcher.on('ready', () => onEvent('begun', '')).on('error', fail);
    return kind === 'folder' ? watcher.on('raw', onRaw) : watcher.on('all', () => onEvent('written', ''));
  }

  private async close(): Promise<void> {
    const { watcher } = this;
    this.watcher = this.place = undefined;
    this.isReliable = false;
    if (watcher) watching--;
    await watcher?.close();
  }
}
