// Whoever can write to a log folder must not get the agent to read or delete other people's files for them.
import { lstat, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { InputError } from '../support/errors.js';
import { isWithin } from '../support/paths.js';
import { pathBytes, pathText, type RawPath } from './raw-path.js';

/** Follows every link, whoever made it. */
export function realPathOf(path: RawPath): Promise<RawPath> {
  return realpath(pathBytes(path), 'latin1');
}

/**
 * The real path, by way of trusted links alone. The administrator may link to anything, and anyone else only to what
 * is their own. `realFolders` were found to be real before, so a link on the way to one has been swapped in since.
 * Throws InputError for a link that is refused.
 */
export async function trustedPathOf(path: RawPath, realFolders: ReadonlySet<RawPath>): Promise<RawPath> {
  if (dirname(path) === path || (await realPathOf(path)) === path) return path;
  const here = join(await trustedPathOf(dirname(path), realFolders), basename(path));
  const link = await lstat(pathBytes(here));
  // Where names ignore case, this finds the true spelling.
  if (!link.isSymbolicLink()) return process.platform === 'linux' ? here : realPathOf(here);
  if ([...realFolders].some((folder) => isWithin(here, folder)))
    throw new InputError(`${pathText(here)} has turned into a link. If that is meant, restart the agent`);
  const target = await realPathOf(here);
  if ([0, process.getuid?.(), (await stat(pathBytes(target))).uid].includes(link.uid)) return target;
  throw new InputError(`the link ${pathText(here)} belongs neither to root nor to the owner of its target`);
}
