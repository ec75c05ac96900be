// Decides which files go. It touches none.
import { type FoundFile, hasWildTime, lastWriteMs } from '../../folders/identity.js';
import type { RawPath } from '../../folders/raw-path.js';

/** One object for each file, however many of the folders below hold it. */
export interface HeldFile {
  real: RawPath;
  found: FoundFile;
  /** A scheduled transfer has yet to send it. */
  isWaiting: boolean;
}

export interface Quota {
  /** Says what is limited and by what, for a warning. */
  description: string;
  bytes: number;
  /** The files that count toward it. */
  files: HeldFile[];
  /** Whether even files that are waiting go. */
  isHard?: boolean;
  /** The folders, as their files, from which it may delete. */
  prunes: HeldFile[][];
}

export interface Pruning {
  doomed: HeldFile[];
  /** The quotas that are exceeded even without those files. */
  exceeded: Quota[];
}

export function bytesOf(files: readonly HeldFile[]): number {
  return files.reduce((sum, { found }) => sum + found.size, 0);
}

/** The least recently written go first, what is waiting goes last or not at all, and a folder's newest never. */
export function choosePruning(
  quotas: readonly Quota[],
  nowMs: number,
  mayGoUnsent: (file: HeldFile) => boolean = () => false,
): Pruning {
  const byAge = ({ found: a }: HeldFile, { found: b }: HeldFile): number =>
    lastWriteMs(a, nowMs) - lastWriteMs(b, nowMs) || a.writtenMs - b.writtenMs;
  // The newest is spared because it may be open, and a file that is being written has no wild time.
  const newestOf = (files: HeldFile[]): HeldFile | undefined => {
    const credible = files.filter(({ found }) => !hasWildTime(found, nowMs));
    return (credible.length > 0 ? credible : files).reduce<HeldFile | undefined>(
      (last, file) => (last && byAge(last, file) > 0 ? last : file),
      undefined,
    );
  };
  const doomed = new Set<HeldFile>();
  const excessOf = ({ files, bytes }: Quota): number =>
    bytesOf(files.filter((file) => !doomed.has(file))) - bytes;
  const newest = new Set(quotas.flatMap(({ prunes }) => prunes.map(newestOf)));
  for (const quota of quotas) {
    let excess = excessOf(quota);
    if (excess <= 0) continue;
    const candidates = quota.prunes
      .flat()
      .filter(
        (file) =>
          !newest.has(file) && file.found.size > 0 && (quota.isHard || !file.isWaiting || mayGoUnsent(file)),
      )
      .sort((a, b) => Number(a.isWaiting) - Number(b.isWaiting) || byAge(a, b));
    for (const file of candidates) {
      if (excess <= 0) break;
      if (!doomed.has(file)) excess -= file.found.size;
      doomed.add(file);
    }
  }
  return { doomed: [...doomed], exceeded: quotas.filter((quota) => excessOf(quota) > 0) };
}
