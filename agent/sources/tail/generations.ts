import { basename, posix } from 'node:path';
import type { FoundFile } from '../../folders/identity.js';
import { pathText, type RawPath, toRawPath } from '../../folders/raw-path.js';
import type { Census } from './census.js';
import { type Claim, directClaim } from './claims.js';
import { commonStart, logNamesOf, ROTATION_MS, rotatedFrom, shapeOf, standsInFor } from './rotation.js';
import type { TailedFile } from './tailed-file.js';

/**
 * Recognises a generation of a log that came and went unseen, under a name that no entry has: `old/app.log.1`, or
 * `app-2026-01-31-2.log`. Nobody named such a file, so it takes both a fitting name and a recent time.
 */
export class Generations {
  /** The followed files of each log, by its path. */
  private readonly families = new Map<string, TailedFile[]>();
  /** By the shape of each name that a followed file was rotated to: its log, and how that name began. */
  private readonly schemes = new Map<string, { log: RawPath; start: RawPath }[]>();
  private readonly logsWithSchemes = new Set<RawPath>();
  private readonly linkTargets = new Map<string, RawPath>();

  constructor(private readonly census: Census) {
    for (const { links } of census.interests)
      for (const [name, path] of links) this.linkTargets.set(path, name);
    for (const file of census.followed) {
      const { path } = file.position;
      if (!this.families.get(path)?.push(file)) this.families.set(path, [file]);
      this.learn(file, file.name);
      this.learn(file, census.sightings.get(file)?.name ?? file.name);
    }
  }

  /** Where a log's generations have gone is the best evidence of where its others go. */
  learn({ position: { path } }: TailedFile, name: RawPath): void {
    const log = this.linkTargets.get(path) ?? toRawPath(posix.basename(path));
    if (name === log || standsInFor(name) !== undefined) return;
    const scheme = { log, start: commonStart(log, basename(name)) };
    const known = this.schemes.get(shapeOf(name)) ?? [];
    if (!known.some((each) => each.log === log && each.start === scheme.start))
      this.schemes.set(shapeOf(name), [...known, scheme]);
    this.logsWithSchemes.add(log);
  }

  claimOn(stranger: FoundFile): Claim | undefined {
    const { name } = stranger;
    const logs = (this.schemes.get(shapeOf(name)) ?? [])
      .filter(({ start }) => basename(name).startsWith(start))
      .map(({ log }) => log);
    // `old/app.log.1` needs no such evidence, unless that folder has an `app.log` of its own.
    const plain = rotatedFrom(basename(name));
    if (plain && this.isUnexplained(plain) && !this.census.found.has(posix.join(posix.dirname(name), plain)))
      logs.push(plain);
    return logs.map((log) => this.ifRecent(stranger, log)).find(Boolean);
  }

  /** For a file that may as well be another program's log: the log whose generation it would be. */
  suspect(stranger: FoundFile): Claim | undefined {
    const logs =
      standsInFor(basename(stranger.name)) === undefined ? logNamesOf(basename(stranger.name)) : [];
    return logs.map((log) => this.ifRecent(stranger, log)).find(Boolean);
  }

  /** Whether nothing has been read of the log that it is suspected of, so that no content could have settled it. */
  isUndecidable(stranger: FoundFile): boolean {
    const claim = this.suspect(stranger);
    return claim !== undefined && (this.families.get(claim.path) ?? []).every(({ isUnread }) => isUnread);
  }

  /** Whether the log is there, and has never been seen to rotate. */
  private isUnexplained(log: RawPath): boolean {
    const path = directClaim(this.census.interests, log)?.path ?? '';
    return !this.logsWithSchemes.has(log) && (this.families.has(path) || this.census.found.has(log));
  }

  /** The log's claim, if the stranger was written after the entry was first seen, and since the log was last seen. */
  private ifRecent({ name, writtenMs }: FoundFile, log: RawPath): Claim | undefined {
    const { interests } = this.census;
    const claim = directClaim(interests, log);
    if (!claim || claim.entry.excludes(posix.join(posix.dirname(claim.path), pathText(name))))
      return undefined;
    const { sinceMs } = interests.find(({ entry }) => entry === claim.entry)!;
    const family = this.families.get(claim.path) ?? [];
    const isOld = family.some(({ position }) => writtenMs < (position.writtenMs ?? 0) - ROTATION_MS);
    return writtenMs > sinceMs && !isOld ? claim : undefined;
  }
}
