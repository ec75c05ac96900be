// What is mounted, and how full it is. Any mount can hang, even a local disk that is reached through one that does.
// So the list comes from the kernel alone, and no mount is ever asked on the event loop.
import type { StatsFs } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { errorCode } from '../../../support/errors.js';
import { unescapeMountPoint } from '../../../folders/mounts.js';
import { instanceName } from '../counter-object.js';
import { type Snapshot, untilChanged } from '../snapshot.js';
import { askBriefly, SILENT } from './ask-briefly.js';

export interface Mount {
  name: string;
  point: string;
  /** Major and minor, as in `8:1`. */
  number: string;
  source: string;
  isDisk: boolean;
  /** False for a bind mount of something inside the file system. */
  isWhole: boolean;
  /** As /proc/diskstats would name it, once that has been looked up. */
  device?: string;
  /** A container has single files of its host's disk mounted in it. */
  isFile?: boolean;
}

interface Mounts {
  all: Mount[];
  /** The mounts of each local file system, starting with the one whose name it goes by. */
  ofDisks: Mount[][];
}

/** A mount is unusable if it is a single file, has gone, or is not this user's to see. */
type Space = { freeBytes: number; usedBytes: number } | 'unusable' | typeof SILENT;

const MOUNT_LINE = /^\S+ \S+ (\S+) (\S+) (\S+) .*?- (\S+) (\S+)/gm;
/** Images are always full. FUSE gives `/dev/fuse` as its source, whatever is behind it. */
const NO_DISK = /^(squashfs|iso9660|udf|erofs|fuse(\..*)?)$/;

export function readMounts(snapshot: Snapshot): Mounts {
  return parseMounts(snapshot, snapshot.text('/proc/self/mountinfo'));
}

const parseMounts = untilChanged((_snapshot, mountinfo): Mounts => {
  // Of two at one point, the later covers the earlier.
  const byPoint = new Map<string, Mount>();
  for (const [, number = '', root, written = '', type = '', source = ''] of mountinfo.matchAll(MOUNT_LINE)) {
    const point = unescapeMountPoint(written);
    const isDisk = (source.startsWith('/dev/') && !NO_DISK.test(type)) || type === 'zfs' || point === '/';
    byPoint.set(point, { name: instanceName(point), point, number, source, isDisk, isWhole: root === '/' });
  }
  const all = [...byPoint.values()];

  // The kernel lists the oldest first, so a disk keeps its name when it is mounted somewhere else as well.
  const rank = ({ point, isWhole }: Mount): number => (point === '/' ? 0 : isWhole ? 1 : 2);
  const byNumber = new Map<string, Mount[]>();
  for (const mount of all.filter(({ isDisk }) => isDisk).sort((a, b) => rank(a) - rank(b))) {
    if (!byNumber.get(mount.number)?.push(mount)) byNumber.set(mount.number, [mount]);
  }
  return { all, ofDisks: [...byNumber.values()] };
});

export async function askForSpace({ root }: Snapshot, mount: Mount): Promise<Space> {
  if (mount.isFile) return 'unusable';
  const path = root + mount.point;
  try {
    // The final slash makes this fail for a file.
    const space = await askBriefly<StatsFs & { frsize?: number }>(path, () => statfs(`${path}/`));
    if (space === SILENT) return SILENT;
    // Blocks are counted in `frsize`, which Node 20 does not give. Only some FUSE mounts have another `bsize`.
    const blockBytes = space.frsize || space.bsize;
    return { freeBytes: space.bavail * blockBytes, usedBytes: (space.blocks - space.bfree) * blockBytes };
  } catch (error) {
    mount.isFile = errorCode(error) === 'ENOTDIR';
    return 'unusable';
  }
}
