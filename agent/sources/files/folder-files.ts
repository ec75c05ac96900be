import { lstat, readdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { formatBytes, KIB } from '../../support/bytes.js';
import { forEachConcurrently } from '../../support/concurrency.js';
import { unlessMissing } from '../../support/errors.js';
import { HungError, shareOf } from '../../support/file-share.js';
import type { SourceContext } from '../source.js';
import { lineFeedOf } from './encoding.js';
import type { Entry } from './entry.js';
import { type Claim, explainFailure, type Interest } from './finder.js';
import { FollowedFile } from './followed-file.js';
import { MovedError, type OpenLog, type Sighting, sightingOf, withLog } from './open-log.js';
import { newPositionKey, type Position } from './positions.js';
import {
  findInSubfolders,
  haveOneStem,
  isCopyOf,
  isDatedFormOf,
  isSameInode,
  offsetInSuccessor,
  rotatedFrom,
} from './rotation.js';

/** A rotation takes several steps, and a listing can fall between two of them. */
const ROTATION_MS = 10_000;
/** On a host that has stalled, that time can pass with a single listing in it. */
const LEAST_MISSED_LISTINGS = 3;
/** A folder that is empty or gone may be a volume that is not mounted, so its files keep their positions this long. */
const UNMOUNTED_MS = 24 * 3_600_000;

/** The files that are followed in one folder. It works out from each listing which file is which. */
export class FolderFiles {
  readonly files = new Set<FollowedFile>();
  /** The keys of files that are no longer followed, until that has been committed. */
  readonly dropped = new Set<string>();
  interests: Interest[] = [];
  /** A rotation seems to be under way, so the folder should be listed again soon. */
  isUnsettled = false;
  /** What could not be looked at in the last listing. */
  failures: string[] = [];
  /** When each copy of a live file was first seen at its present size. */
  private copies = new Map<string, number>();
  /** The files that this listing has checked for truncation. */
  private readonly checked = new Set<FollowedFile>();

  constructor(
    readonly folder: string,
    private readonly context: SourceContext,
    /** Takes over a file that was moved here from another followed folder, if this is one. Throws MovedError. */
    private readonly adopt: (file: Sighting) => Promise<FollowedFile | undefined>,
  ) {}

  /** `isNew` tells of an entry that is seen for the first time, so that its `from` applies. */
  async list(isNew: (entry: Entry) => boolean = () => false): Promise<void> {
    const nowMs = this.context.clock.monotonicMs();
    const listing = shareOf(this.folder).run(() => readdir(this.folder, { withFileTypes: true }));
    const children = (await unlessMissing(listing)) ?? [];
    const names = children.map(({ name }) => name);
    const known = new Set([...this.files].map(({ position }) => position.name));
    const claims = new Map(names.map((name) => [name, this.claimOn(name)]));
    this.failures = [];
    this.checked.clear();
    const seen = await this.look([...new Set([...known, ...names.filter((name) => claims.get(name))])]);
    // A followed file that is under none of those names may have been given any other, or been moved.
    if (this.notAmong(seen).length > 0) {
      seen.push(...(await this.look(names.filter((name) => !known.has(name) && !claims.get(name)))));
      const subfolders = children.filter((child) => child.isDirectory()).map(({ name }) => name);
      const unsought = this.notAmong(seen).filter(({ wasSought }) => !wasSought);
      const lost = unsought.map(({ position }) => position).filter(({ inode }) => inode !== '');
      seen.push(...(await findInSubfolders(this.folder, subfolders, lost)));
      for (const file of unsought) file.wasSought = true;
    }

    const strangers = this.match(seen, nowMs).filter(({ size }) => size > 0);
    const copies = this.copies;
    this.copies = new Map();
    for (const file of strangers.sort((a, b) => a.writtenMs - b.writtenMs)) {
      const claim = claims.get(file.name);
      const welcome =
        claim && isNew(claim.entry) ? this.begin(file, claim) : this.meet(file, claim, seen, copies);
      try {
        await welcome;
      } catch (error) {
        if (error instanceof MovedError) return void (this.isUnsettled = true);
        // A file that no entry names was only opened in case it was a copy.
        if (claim || error instanceof HungError) this.fail(file.name, error);
      }
    }
    if (this.failures.length === 0) this.dropMissing(nowMs, names.length === 0 ? UNMOUNTED_MS : ROTATION_MS);
    this.isUnsettled =
      this.copies.size > 0 ||
      [...this.files].some((file) => file.missingSinceMs !== undefined && !file.position.isWrittenOff);
  }

  fail(name: string, error: unknown): void {
    if (error instanceof HungError) throw error;
    this.failures.push(explainFailure(join(this.folder, name), error));
  }

  /** A rotated file belongs to the entry of its log, so that none is missed when it is rotated twice unseen. */
  claimOn(name: string): Claim | undefined {
    const direct = (each: string): Claim | undefined =>
      this.interests.map((interest) => interest.claimOn(each)).find(Boolean);
    const original = rotatedFrom(name);
    const claim = original === undefined ? undefined : direct(original);
    const isExcluded = claim?.entry.excludes(claim.path + name.slice(original!.length));
    return direct(name) ?? (isExcluded ? undefined : claim);
  }

  private notAmong(seen: readonly Sighting[]): FollowedFile[] {
    const inodes = new Set(seen.map(({ inode }) => inode));
    return [...this.files].filter(({ position }) => !inodes.has(position.inode));
  }

  private async look(names: readonly string[]): Promise<Sighting[]> {
    const sightings: Sighting[] = [];
    await forEachConcurrently(names, 2, async (name) => {
      const looking = shareOf(this.folder).run(() => lstat(join(this.folder, name), { bigint: true }));
      const stats = await unlessMissing(looking).catch((error: unknown) => this.fail(name, error));
      if (stats?.isFile()) sightings.push(sightingOf(name, stats));
    });
    return sightings;
  }

  /** Finds each followed file by its inode, and returns the others. */
  private match(seen: readonly Sighting[], nowMs: number): Sighting[] {
    const byInode = new Map(seen.map((file) => [file.inode, file]));
    for (const file of this.files) {
      const found = byInode.get(file.position.inode);
      if (found && isSameInode(file.position, found)) {
        file.sighted(this.folder, found, nowMs);
        byInode.delete(found.inode);
        continue;
      }
      if (file.missingSinceMs === undefined && file.isOpen) file.dueMs = nowMs;
      file.missingSinceMs ??= nowMs;
    }
    return [...byInode.values()];
  }

  /** For a file that was there before its entry. Its earlier generations are history, unless the entry names them. */
  private async begin(file: Sighting, claim: Claim): Promise<void> {
    const isHistory = basename(claim.path) !== file.name && rotatedFrom(file.name) !== undefined;
    if (claim.entry.settings.from === 'start' && !isHistory) return this.follow(file, claim, { offset: 0 });
    // A file that cannot be read yet still has an end.
    const end = await withLog(this.folder, file, (log) => endOfLastLine(log, file.size, claim.entry)).catch(
      () => undefined,
    );
    this.follow(file, claim, end ?? { offset: file.size });
  }

  /** For a file that has appeared: it was moved here, or is a copy, the successor of a file that has gone, or new. */
  private async meet(
    file: Sighting,
    claim: Claim | undefined,
    seen: readonly Sighting[],
    copies: ReadonlyMap<string, number>,
  ): Promise<void> {
    const nowMs = this.context.clock.monotonicMs();
    const moved = claim && (await this.adopt(file));
    if (moved) return moved.sighted(this.folder, file, nowMs);
    const liveName = rotatedFrom(file.name);
    const original = claim && seen.find(({ name }) => name === liveName || isDatedFormOf(file.name, name));
    if (original && (await isCopyOf(this.folder, file, original))) {
      const key = `${file.inode} ${file.size}`;
      const sinceMs = copies.get(key) ?? nowMs;
      if (nowMs - sinceMs <= ROTATION_MS) return void this.copies.set(key, sinceMs);
      // No truncation has followed. `app.log.1` is then a mere copy, whose lines were read from the original.
      // `app-2.log` may be a log of its own that begins with the same lines.
      return this.follow(file, claim, { offset: original.name === liveName ? file.size : 0 });
    }
    // This must come after the check for a copy, so that a truncation between the two is caught by one of them.
    for (const each of this.files) {
      const { name } = each.position;
      const isSuspect =
        name === original?.name ||
        (each.dueMs <= nowMs && !this.checked.has(each) && haveOneStem(name, file.name));
      if (!isSuspect || each.missingSinceMs !== undefined) continue;
      await each.isIntact(nowMs).finally(() => each.close());
      this.checked.add(each);
    }
    for (const lost of [...this.files].filter(({ missingSinceMs }) => missingSinceMs !== undefined)) {
      if (!claim && !haveOneStem(lost.position.name, file.name)) continue;
      const place = await offsetInSuccessor(lost.position, file);
      if (!place) continue;
      await lost.close();
      lost.update({ ...place, born: undefined, size: file.size });
      return lost.sighted(this.folder, file, nowMs);
    }
    if (claim) this.follow(file, claim, { offset: 0 });
  }

  private follow(file: Sighting, { entry, path }: Claim, place: Pick<Position, 'offset' | 'print'>): void {
    const { name, inode, size } = file;
    const followed = new FollowedFile(newPositionKey(), {
      entry: entry.settings.path,
      path,
      folder: this.folder,
      name,
      inode,
      size,
      ...place,
    });
    followed.sighted(this.folder, file, this.context.clock.monotonicMs());
    [followed.isChanged, followed.wasSeen] = [true, true];
    this.files.add(followed);
  }

  private dropMissing(nowMs: number, keptMs: number): void {
    for (const file of this.files) {
      file.missedListings = file.missingSinceMs === undefined ? 0 : file.missedListings + 1;
      if (file.missedListings < LEAST_MISSED_LISTINGS) continue;
      const missingMs = nowMs - (file.missingSinceMs ?? nowMs);
      if (missingMs > ROTATION_MS && !file.position.isWrittenOff) this.writeOff(file);
      if (missingMs <= keptMs) continue;
      this.files.delete(file);
      this.dropped.add(file.key);
    }
  }

  private writeOff(file: FollowedFile): void {
    const { buffers, log } = this.context;
    const { path, name } = file.position;
    if (file.bytesBehind > 0) {
      buffers.logs.countLostBytes('file-bytes-unread', file.bytesBehind);
      log.warn(`${path} was deleted or truncated with ${formatBytes(file.bytesBehind)} still unread.`);
    } else if (!file.wasSeen && !file.isUnwanted && rotatedFrom(name) === undefined) {
      buffers.logs.countRejected('file-gone-while-stopped');
      log.warn(
        `${path} was deleted or truncated while the agent was stopped. Any lines that it had gained are lost.`,
      );
    }
    file.update({ isWrittenOff: true });
    void file.close();
  }
}

/** A line that is half written when the agent first looks is read whole. */
async function endOfLastLine(
  log: OpenLog,
  fileSize: number,
  entry: Entry,
): Promise<Pick<Position, 'offset' | 'print'>> {
  const lineFeed = lineFeedOf(await log.read(0, 4), entry.encoding);
  const size = await log.endOfText(0, fileSize, lineFeed.length);
  const start = Math.max(0, size - 16 * KIB);
  const at = (await log.read(start, size - start)).lastIndexOf(lineFeed);
  const end = at >= 0 ? start + at + lineFeed.length : start === 0 ? 0 : size;
  const offset = end - (end % lineFeed.length);
  return { offset, print: await log.printAt(offset) };
}
