// Every way into a user's folder begins here, for tailing and for watched directories alike. These always hold:
//
// - A path is turned into a real one by way of trusted links alone (`links.ts`), and no link is followed after that.
// - The agent's own files are never listed as files, and never opened (`private-files.ts`).
// - Each call to the disk takes a thread from the folder's share, and has a deadline (`share.ts`).
import { InputError } from '../support/errors.js';
import { isWithin } from '../support/paths.js';
import { unlessGone } from './faults.js';
import { Folder } from './folder.js';
import { exactStat } from './handles.js';
import { realPathOf, trustedPathOf } from './links.js';
import { PrivateFiles } from './private-files.js';
import { pathText, type RawPath, toRawPath } from './raw-path.js';
import { shareOf } from './share.js';

export interface ConfinedPath {
  path: string;
  /** With links resolved, the path has to stay inside this folder. */
  confinedTo: string;
}

export class UserFolders {
  readonly privateFiles = new PrivateFiles();
  private readonly realFolders = new Set<RawPath>();

  /** Throws InputError when a link is refused, or takes the folder where it may not go. */
  async enter({ path, confinedTo }: ConfinedPath): Promise<Folder> {
    const share = shareOf(path);
    const real = await share.run(async () => {
      const root = await trustedPathOf(toRawPath(confinedTo), this.realFolders);
      this.realFolders.add(root);
      const found = path === confinedTo ? root : await realPathOf(toRawPath(path));
      if (isWithin(root, found)) return found;
      throw new InputError(`a link leads it outside ${confinedTo}`);
    });
    share.leadsTo(pathText(real));
    return new Folder(real, share, this.privateFiles);
  }

  /** For a real path that `enter` or `follow` has given, in this run or an earlier one. */
  at(real: RawPath, name = ''): Folder {
    return new Folder(real, shareOf(pathText(real)), this.privateFiles, name);
  }

  /** Undefined when the link leads to neither a file nor a folder. Throws InputError when it is refused. */
  follow(folder: Folder, link: RawPath): Promise<{ real: RawPath; isFolder: boolean } | undefined> {
    return folder.shareFor(link).run(async () => {
      const real = await unlessGone(trustedPathOf(folder.realPathOf(link), this.realFolders));
      const stats = real === undefined ? undefined : await unlessGone(exactStat(real));
      return stats?.isFile() || stats?.isDirectory()
        ? { real: real!, isFolder: stats.isDirectory() }
        : undefined;
    });
  }

  /** Where a path leads, trusted or not. It is for comparing paths, and is no way in. */
  leadsTo(path: RawPath, share = shareOf(pathText(path))): Promise<RawPath | undefined> {
    return share.run(() => unlessGone(realPathOf(path)));
  }
}
