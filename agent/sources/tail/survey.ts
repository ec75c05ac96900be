// Works out which file in a folder is which. logrotate and its like either rename a log, or copy it and then truncate
// it. A followed file is first looked for by its inode. Any other file is a stranger, and its content shows whether it
// is a copy, carries on a file that has gone, or is new. A survey changes nothing, so one that is cut short does no harm.
import { basename, dirname, join } from 'node:path';
import type { Failure, Folder } from '../../folders/folder.js';
import type { FoundFile } from '../../folders/identity.js';
import type { RawPath } from '../../folders/raw-path.js';
import { HungError } from '../../folders/share.js';
import { type Claim, claimOn, type Interest } from './claims.js';
import type { TailContext } from './context.js';
import type { FileTable } from './file-table.js';
import { type Extent, HEAD_BYTES, LogFile, MovedError } from './log-file.js';
import { haveOneStem, isDatedFormOf, rotatedFrom } from './rotation.js';
import type { TailedFile } from './tailed-file.js';

export type Verdict =
  | { kind: 'new'; claim: Claim }
  /** It holds only the beginning of a live file. If no truncation follows, it is read from `offset`. */
  | { kind: 'copy'; claim: Claim; offset: number }
  /** It was being read in another folder. */
  | { kind: 'moved'; file: TailedFile }
  /** It holds the content of a file that has gone from its inode. `shorter` is all of it, if it lacks the end. */
  | { kind: 'successor'; file: TailedFile; shorter?: Extent };

export class Survey {
  readonly sightings = new Map<TailedFile, FoundFile>();
  readonly truncated = new Set<TailedFile>();
  /** The oldest come first. */
  readonly verdicts = new Map<FoundFile, Verdict>();
  readonly failures: Failure[] = [];
  isEmpty = false;
  private readonly own: TailedFile[];
  private readonly found = new Map<RawPath, FoundFile>();
  private readonly checked = new Set<TailedFile>();

  constructor(
    private readonly context: TailContext,
    private readonly folder: Folder,
    private readonly interests: readonly Interest[],
    private readonly table: FileTable,
  ) {
    this.own = table.in(folder.real);
  }

  /** Throws MovedError. */
  async run(): Promise<void> {
    await this.findOwn();
    const sighted = new Set([...this.sightings.values()].map(({ inode }) => inode));
    const strangers = [...this.found.values()].filter(({ inode, size }) => size > 0 && !sighted.has(inode));
    const others =
      strangers.length > 0 ? this.table.all().filter(({ folder }) => folder !== this.folder.real) : [];
    for (const stranger of strangers.sort((a, b) => a.writtenMs - b.writtenMs)) {
      const claim = claimOn(this.interests, stranger.name);
      try {
        const verdict = await this.judge(stranger, claim, others);
        if (verdict) this.verdicts.set(stranger, verdict);
      } catch (error) {
        if (error instanceof MovedError || error instanceof HungError) throw error;
        // A file that no entry names was only opened in case it was a copy.
        if (claim) this.failures.push({ name: stranger.name, error });
      }
    }
  }

  private async findOwn(): Promise<void> {
    const known = new Set(this.own.map(({ name }) => name));
    await this.list('', (name) => known.has(name) || claimOn(this.interests, name) !== undefined);
    for (const below of new Set([...known].map((name) => dirname(name))))
      if (below !== '.') await this.list(below, (name) => known.has(name));
    const lost = this.matchOwn().filter(({ kind }) => kind !== 'written-off');
    if (lost.length === 0) return;
    // A followed file that is under none of those names may have been given any other, or been moved one folder down.
    await this.list('', (name) => !this.found.has(name));
    for (const { name, isLink } of this.matchOwn().length > 0 ? ((await this.folder.branches()) ?? []) : []) {
      const isRelated = (each: RawPath): boolean =>
        lost.some((file) => haveOneStem(basename(file.name), basename(each)));
      // Nobody asked for these folders to be read, so a failure is not a problem.
      if (!isLink) await this.list(name, isRelated).catch(() => undefined);
    }
    this.matchOwn();
  }

  private async list(below: RawPath, isWanted: (name: RawPath) => boolean): Promise<void> {
    const listing = await this.folder.below(below).list(isWanted);
    if (!below) this.isEmpty = listing?.isEmpty ?? true;
    for (const file of listing?.files ?? []) this.found.set(file.name, file);
    this.failures.push(...(listing?.failures ?? []));
  }

  /** Returns the followed files that are not among those found. */
  private matchOwn(): TailedFile[] {
    const byInode = new Map([...this.found.values()].map((found) => [String(found.inode), found]));
    return this.own.filter((file) => {
      const found = byInode.get(file.position.inode);
      if (!found || !file.is(found)) return true;
      this.sightings.set(file, found);
      return !byInode.delete(file.position.inode);
    });
  }

  private async judge(
    stranger: FoundFile,
    claim: Claim | undefined,
    others: TailedFile[],
  ): Promise<Verdict | undefined> {
    for (const file of claim ? others.filter((each) => each.is(stranger)) : [])
      if (await this.wasMoved(file, stranger)) return { kind: 'moved', file };
    const logName = rotatedFrom(stranger.name);
    const live =
      claim &&
      [...this.found.values()].find(({ name }) => name === logName || isDatedFormOf(stranger.name, name));
    // `app.log.1` is a mere copy, whose lines were read from the log. `app-2.log` may be a log that only begins alike.
    if (live && (await this.isCopy(stranger, live)))
      return { kind: 'copy', claim, offset: live.name === logName ? stranger.size : 0 };
    // This must come after the check for a copy, so that a truncation between the two is caught by one of them.
    await this.checkRelatives(stranger);
    const taken = new Set([...this.verdicts.values()].map((verdict) => 'file' in verdict && verdict.file));
    for (const file of this.own.filter((each) => !this.sightings.has(each) && !taken.has(each))) {
      const verdict =
        (claim || haveOneStem(file.name, stranger.name)) && (await this.asSuccessor(file, stranger));
      if (verdict) return verdict;
    }
    return claim && { kind: 'new', claim };
  }

  /** Whether a file that was being read in another folder is this one, and is no longer there. */
  private async wasMoved(file: TailedFile, stranger: FoundFile): Promise<boolean> {
    if (!(await this.withLog(stranger, (log) => log.beginsWith(file.position)))) return false;
    if (join(file.folder, file.name) === join(this.folder.real, stranger.name)) return true;
    const stillThere = await LogFile.open(this.context.folders.at(file.folder), {
      ...stranger,
      name: file.name,
    });
    await stillThere?.close();
    return !stillThere;
  }

  private async isCopy(stranger: FoundFile, live: FoundFile): Promise<boolean> {
    const whole = await this.withLog(stranger, (log) => log.extentTo(stranger.size));
    return whole.print !== undefined && this.withLog(live, (log) => log.beginsWith(whole));
  }

  /** Finds out which of the files that a stranger could be a copy of have been truncated. */
  private async checkRelatives(stranger: FoundFile): Promise<void> {
    for (const [file, found] of this.sightings) {
      if (this.checked.has(file) || !haveOneStem(found.name, stranger.name)) continue;
      this.checked.add(file);
      if (await this.withLog(found, (log) => log.beginsWith(file.extent))) continue;
      this.sightings.delete(file);
      this.truncated.add(file);
    }
  }

  private async asSuccessor(file: TailedFile, stranger: FoundFile): Promise<Verdict | undefined> {
    const { extent, name } = file;
    const wasTruncated = this.truncated.has(file) || file.position.inode === '';
    const isCopy = wasTruncated && stranger.name !== name && haveOneStem(name, stranger.name);
    // Many logs begin with the same few lines, so a short beginning shows nothing unless a copy was to be expected.
    if (!extent.print || extent.offset === 0 || (!isCopy && extent.offset < HEAD_BYTES)) return undefined;
    return this.withLog(stranger, async (log) => {
      if (log.size >= extent.offset)
        return (await log.beginsWith(extent)) ? { kind: 'successor', file } : undefined;
      // Lines that were written between the copy and the truncation have been read, and are in neither file now.
      if (!isCopy || (await log.extentTo(HEAD_BYTES)).print?.head !== extent.print!.head) return undefined;
      return { kind: 'successor', file, shorter: await log.extentTo(log.size) };
    });
  }

  private withLog<T>(found: FoundFile, use: (log: LogFile) => Promise<T>): Promise<T> {
    return LogFile.during(this.folder, found, use);
  }
}
