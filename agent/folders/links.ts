// Whoever can write to a log folder must not get the agent to read or delete other people's files for them.
import { lstat, readlink, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { InputError } from '../support/errors.js';
import { isWithin } from '../support/paths.js';
import { pathBytes, pathText, type RawPath } from './raw-path.js';

const MAX_HOPS = 40;

/** Follows every link, whoever made it. */
export function realPathOf(path: RawPath): Promise<RawPath> {
  return realpath(pathBytes(path), 'latin1');
}

/**
 * The real path, by way of trusted links alone, however one leads to the next. The administrator may link to anything, and anyone else only to what
 * is their own. `realFolders` were found to be real before, so a link on the way to one has been swapped in since.
 * Throws InputError for a link that is refused.
 */
export async function trustedPathOf(
  path: RawPath,
  realFolders: ReadonlySet<RawPath>,
  hops = 0,
): Promise<RawPath> {
  if (dirname(path) === path || (await realPathOf(path)) === path) return path;
  const here = join(await trustedPathOf(dirname(path), realFolders, hops), basename(path));
  const link = await lstat(pathBytes(here));
  // Where names ignore case, this finds the true spelling.
  if (!link.isSymbolicLink()) return process.platform === 'linux' ? here : realPathOf(here);
  if ([...realFolders].some((folder) => isWithin(here, folder)))
    throw new InputError(`${pathText(here)} has turned into a link. If that is meant, restart the agent`);
  // Windows gives no owners, and its links can lead to volumes that have no path.
  if (process.platform === 'win32') return realPathOf(here);
  if (hops >= MAX_HOPS) throw new InputError(`the link ${pathText(here)} leads through too many others`);
  // The target is not tidied, because `..` after a link does not lead back to where the link is.
  const written = await readlink(pathBytes(here), 'latin1');
  const target = await trustedPathOf(
    isAbsolute(written) ? written : `${dirname(here)}/${written}`,
    realFolders,
    hops + 1,
  );
  if ([0, process.getuid?.(), (await stat(pathBytes(target))).uid].includes(link.uid)) return target;
  throw new InputError(`the link ${pathText(here)} belongs neither to root nor to the owner of its target`);
}
