// journalctl reads only the files that it has opened. While it is busy with a burst, journald may begin a new one, as
// it does for each user's first entry. journalctl then passes that file's entries, and never goes back for them.
//
// journald numbers its entries across all of its files, so such a miss shows as a gap in the numbers. A new journalctl
// opens every file that there is. If it meets the same gap, the entries are really not there, or not ours to read.

/** A cursor is a list of fields, such as `s=5a1f;i=2c;b=77e0;m=1b3a;t=60d4;x=9c02`. Its numbers are hexadecimal. */
function fieldOf(cursor: string, name: 'i' | 'b' | 't'): string | undefined {
  const start = `;${cursor}`.indexOf(`;${name}=`);
  return start < 0 ? undefined : cursor.slice(start + 2).split(';', 1)[0];
}

const numberOf = (cursor: string): number => parseInt(fieldOf(cursor, 'i') ?? '', 16);
const microsecondsOf = (cursor: string): number => parseInt(fieldOf(cursor, 't') ?? '', 16);

/** How many entries the numbers show between two of the same boot. */
export function entriesBetween(earlier: string, later: string): number {
  const isSameBoot = fieldOf(earlier, 'b') === fieldOf(later, 'b');
  return (isSameBoot && Math.max(0, numberOf(later) - numberOf(earlier) - 1)) || 0;
}

/** Decides which gaps are worth a new journalctl. */
export class GapJudge {
  /** The entry after the gap at which the last journalctl was stopped. */
  private suspect: string | undefined;
  /** Whether the present journalctl has met that gap too. */
  private isConfirmed = false;
  private trustedUntilMicroseconds = -Infinity;

  /** Whether one entry may be taken as the next after another. If not, call `suspectGapBefore` and read again. */
  mayFollow(earlier: string, later: string): boolean {
    if (microsecondsOf(later) > this.trustedUntilMicroseconds) this.trustedUntilMicroseconds = -Infinity;
    const skipped = numberOf(later) - numberOf(earlier) - 1;
    if (skipped === 0 || Number.isNaN(skipped)) return true;
    if (later === this.suspect) this.isConfirmed = true;
    return later === this.suspect || this.trustedUntilMicroseconds > -Infinity;
  }

  /**
   * A journal can be full of real gaps, as when one user's files have been deleted, and a new journalctl for each would
   * never catch up. So after a real one, the next journalctl is trusted with all that was there before it started.
   */
  async suspectGapBefore(cursor: string, findNewest: () => Promise<string | undefined>): Promise<void> {
    const newest = this.isConfirmed ? await findNewest() : undefined;
    this.trustedUntilMicroseconds = microsecondsOf(newest ?? '') || -Infinity;
    this.suspect = cursor;
    this.isConfirmed = false;
  }
}
