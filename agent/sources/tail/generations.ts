import { basename, posix } from 'node:path';
import type { FoundFile } from '../../folders/identity.js';
import { pathText, type RawPath } from '../../folders/raw-path.js';
import type { Census } from './census.js';
import { type Claim, directClaim } from './claims.js';
import { logNamesOf, rotatedFrom, ROTATION_MS, shapeOf, standsInFor } from './rotation.js';
import type { TailedFile } from './tailed-file.js';

/**
 * Recognises a generation of a log that came and went unseen, under a name that no entry has: `old/app.log.1`, or
 * `app-2026-01-31-2.log`. Nobody named such a file, so it takes both a fitting name and a recent time.
 */
export class Generations {
  /** The followed files of each log, by its path. */
  private readonly families = new Map<string, TailedFile[]>();

  constructor(private readonly census: Census) {
    for (const file of census.followed) {
      const { path } = file.position;
      if (!this.families.get(path)?.push(file)) this.families.set(path, [file]);
    }
  }

  /** Whether it is worth opening. */
  isRecent(stranger: FoundFile): boolean {
    return this.recentLogsOf(stranger).length > 0;
  }

  /** `places` has where each followed file is now. */
  claimOn(stranger: FoundFile, places: ReadonlyMap<TailedFile, FoundFile>): Claim | undefined {
    const { name } = stranger;
    const fitting = this.recentLogsOf(stranger).find(({ log, claim }) => {
      const family = this.families.get(claim.path) ?? [];
      const names = family.flatMap((file) => [file.name, places.get(file)?.name ?? log]);
      const shapes = names.filter((each) => each !== log).map(shapeOf);
      // Where the log's other generations have gone is the best evidence of its scheme.
      if (shapes.length > 0) return shapes.includes(shapeOf(name));
      const hasOwnLog = this.census.found.has(posix.join(posix.dirname(name), log));
      const isKnown = family.length > 0 || this.census.found.has(log);
      return isKnown && !hasOwnLog && rotatedFrom(basename(name)) === log;
    });
    return fitting?.claim;
  }

  /** The logs that it may be a generation of, by its name, and that were last seen before it was written. */
  private recentLogsOf({ name, writtenMs }: FoundFile): { log: RawPath; claim: Claim }[] {
    const base = basename(name);
    if (standsInFor(base) !== undefined) return [];
    return [...logNamesOf(base), ...(base === name ? [] : [base])].flatMap((log) => {
      const claim = directClaim(this.census.interests, log);
      if (!claim || claim.entry.excludes(posix.join(posix.dirname(claim.path), pathText(name)))) return [];
      const { sinceMs } = this.census.interests.find(({ entry }) => entry === claim.entry)!;
      const family = this.families.get(claim.path) ?? [];
      const isOld = family.some(({ position }) => writtenMs < (position.writtenMs ?? 0) - ROTATION_MS);
      return writtenMs > sinceMs && !isOld ? { log, claim } : [];
    });
  }
}
