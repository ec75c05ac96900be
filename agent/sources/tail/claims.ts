import { posix } from 'node:path';
import { pathText, type RawPath } from '../../folders/raw-path.js';
import type { Entry } from './entry.js';
import { rotatedFrom } from './rotation.js';

/** An entry's hold on a file. */
export interface Claim {
  entry: Entry;
  /** As the entry spells it. */
  path: string;
}

/** What one entry wants of one real folder. */
export class Interest {
  /** The folder as the entry spells it. Undefined when links lead only to single files in it. */
  path: string | undefined;
  /** The paths of those links, by the names of their files. */
  readonly links = new Map<RawPath, string>();

  constructor(readonly entry: Entry) {}

  /** Equal for two searches that found the same. */
  get summary(): string {
    return [this.entry.settings.path, this.path, ...this.links.keys()].join('\0');
  }

  claimOn(name: RawPath): Claim | undefined {
    const { entry } = this;
    const direct = this.path && posix.join(this.path, pathText(name));
    const path = direct && entry.matches(direct) ? direct : this.links.get(name);
    return path === undefined ? undefined : { entry, path };
  }
}

/** By an entry's own glob. The first in the configuration wins. */
export function directClaim(interests: readonly Interest[], name: RawPath): Claim | undefined {
  return interests.find((interest) => interest.claimOn(name))?.claimOn(name);
}

/** A rotated file belongs to the entry of its log, so that none is missed when it is rotated twice unseen. */
export function claimOn(interests: readonly Interest[], name: RawPath): Claim | undefined {
  const log = rotatedFrom(name);
  const claim = log === undefined ? undefined : directClaim(interests, log);
  const isExcluded = claim?.entry.excludes(claim.path + pathText(name.slice(log!.length)));
  return directClaim(interests, name) ?? (isExcluded ? undefined : claim);
}
