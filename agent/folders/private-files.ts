import type { BigIntStats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { errorCode } from '../support/errors.js';
import { isWithin } from '../support/paths.js';
import { realPathOf } from './links.js';
import { type RawPath, toRawPath } from './raw-path.js';
import { shareOf } from './share.js';

/** A private file is known by its places, which hold when it is replaced, and by its inode, which holds under any name. */
interface Whereabouts {
  places: RawPath[];
  inode?: BigIntStats;
}

/** Listings that come together share one search for the private files. */
const FRESH_MS = 1000;
const MAX_FORMER = 256;
/** What editors, `sed -i` and package managers add to a name for a copy, and vim's `.name.swp`. */
const BACKUP = /(?:~|\.(?:bak|old|orig|save|new|tmp|\d+|dpkg-\w+|rpm\w+))$|(?<=[\\/])\.([^\\/]+)\.sw[a-p]$/;

/** The agent's own data and secrets, which no folder gives away. */
export class PrivateFiles {
  /** Where each was last found. That stands in while its mount hangs or fails, so that no folder has to wait for it. */
  private readonly known = new Map<string, Whereabouts>();
  /** The inodes that they have had. A secret is often replaced by renaming the old one, which is then still a secret. */
  private readonly former: BigIntStats[] = [];
  private search: { done: Promise<unknown>; untilMs: number } | undefined;

  /** A file stays private for good, so that a configuration which goes missing gives nothing away. */
  add(paths: readonly string[]): void {
    for (const path of paths.map((each) => resolve(each)).filter((each) => !this.known.has(each))) {
      this.known.set(path, { places: [toRawPath(path)] });
      this.search = undefined;
    }
    void this.refresh();
  }

  /** Call it before a run of `includes`. */
  async refresh(): Promise<void> {
    if (!this.search || performance.now() > this.search.untilMs) {
      const done = Promise.all([...this.known.keys()].map((path) => this.find(path)));
      this.search = { done, untilMs: performance.now() + FRESH_MS };
    }
    await this.search.done;
  }

  includes(real: RawPath, { dev, ino, birthtimeNs }: BigIntStats): boolean {
    const original = real.replace(BACKUP, '$1');
    for (const { places, inode } of this.known.values()) {
      if (original !== real && places.includes(original)) return true;
      if ((inode?.ino === ino && inode.dev === dev) || places.some((place) => isWithin(place, real)))
        return true;
    }
    // The birth time tells it from a later file that was given the same number.
    return this.former.some(
      (each) => each.ino === ino && each.dev === dev && each.birthtimeNs === birthtimeNs,
    );
  }

  private async find(path: string): Promise<void> {
    const found: Whereabouts = { places: [toRawPath(path)] };
    try {
      await shareOf(path).run(() => locate(path, found));
    } catch (error) {
      if (errorCode(error) !== 'ENOENT' && this.known.get(path)!.inode) return;
    }
    const before = this.known.get(path)!.inode;
    if (before?.birthtimeNs && before.ino !== found.inode?.ino) this.former.unshift(before);
    this.former.splice(MAX_FORMER);
    this.known.set(path, found);
  }
}

/** Fills in as much as exists. */
async function locate(path: string, found: Whereabouts): Promise<void> {
  const raw = toRawPath(path);
  const place = join(await realPathOf(dirname(raw)), basename(raw));
  found.places = [place];
  found.inode = await stat(path, { bigint: true });
  const target = await realPathOf(raw);
  if (target !== place) found.places.push(target);
}
