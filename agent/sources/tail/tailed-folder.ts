import { join } from 'node:path';
import { BufferUnavailableError } from '../../buffer/group-commit.js';
import type { Failure, Folder } from '../../folders/folder.js';
import type { FoundFile } from '../../folders/identity.js';
import { pathText, type RawPath } from '../../folders/raw-path.js';
import { HungError } from '../../folders/share.js';
import { KIB, MIB } from '../../support/bytes.js';
import { Serial } from '../../support/concurrency.js';
import { type Claim, claimOn, type Interest } from './claims.js';
import type { TailContext } from './context.js';
import type { Entry } from './entry.js';
import type { FileTable } from './file-table.js';
import { explainFailure } from './finder.js';
import { type Extent, LogFile, MovedError } from './log-file.js';
import { ROTATION_MS } from './rotation.js';
import { Survey, type Verdict } from './survey.js';
import { TailedFile } from './tailed-file.js';

/** About the most that the rows of one read take. */
const READ_BYTES = 384 * KIB;
/** After this much, other folders get their turn. */
const TURN_BYTES = 4 * MIB;
const MAX_OPEN_FILES = 16;
const RETRY_MS = { rotation: 1000, fullBuffer: 250, failure: 1000 };

/** One real folder. In a turn it is listed, if that is due, and then its files that are due are read. */
export class TailedFolder {
  /** Lines are waiting in their files, because taking them would evict records that are not yet sent. */
  isHeldBack = false;
  problems: string[] = [];
  private interests: readonly Interest[] = [];
  private entries: readonly Entry[] = [];
  private listMs = 0;
  private notBeforeMs = 0;
  /** What has gone wrong since the last listing began. */
  private failures: Failure[] = [];
  private failedTurns = 0;
  /** When each copy of a live file was first seen at its present size. */
  private copies = new Map<string, number>();
  /** The files that were present at the last listing. */
  private byName = new Map<RawPath, TailedFile>();
  private readonly folder: Folder;
  private readonly turns = new Serial();

  constructor(
    private readonly context: TailContext,
    readonly real: RawPath,
    private readonly table: FileTable,
  ) {
    this.folder = context.folders.at(real);
  }

  get files(): TailedFile[] {
    return this.table.in(this.real);
  }

  /** No entry wants the folder, or it has gone. All that is left of it is positions, in case it comes back. */
  get isAbandoned(): boolean {
    return (
      this.interests.length === 0 &&
      this.files.every(({ kind, entry }) => kind === 'written-off' || (kind !== 'saved' && !entry))
    );
  }

  /** When it next has something to do. */
  get dueMs(): number {
    const dueMs = this.files.reduce((first, file) => Math.min(first, file.dueMs, file.closeMs), this.listMs);
    return Math.max(dueMs, this.notBeforeMs);
  }

  /** `entries` are all that are in force, and `interests` are what they want of this folder. */
  want(entries: readonly Entry[], interests: readonly Interest[]): void {
    const summaryOf = (all: readonly Interest[]): string => all.map(({ summary }) => summary).join('\0');
    if (entries !== this.entries || summaryOf(interests) !== summaryOf(this.interests)) this.listBy(0);
    this.entries = entries;
    this.interests = interests;
  }

  listBy(atMs: number): void {
    this.listMs = Math.min(this.listMs, atMs);
  }

  /** A watch says that this name was written to. Returns whether that calls for a turn at that time. */
  noteWrite(name: RawPath, atMs: number): boolean {
    const file = this.byName.get(name);
    if (file) file.readBy(atMs);
    else if (claimOn(this.interests, name)) this.listBy(atMs);
    else return false;
    return this.notBeforeMs <= atMs;
  }

  /** Applies a new entry's `from` to the files that are here. Their earlier generations are history, unless it names them. */
  begin(interest: Interest, followed: ReadonlySet<string>): Promise<void> {
    const { settings, format } = interest.entry;
    return this.turns.run(async () => {
      const listing = await this.folder.list(
        (name) => claimOn([interest], name) !== undefined && !claimOn(this.interests, name),
      );
      for (const found of listing?.files ?? []) {
        if (found.size === 0 || followed.has(String(found.inode))) continue;
        const findEnd = (log: LogFile): Promise<Extent> => log.endOfLastLine(found.size, format.encoding);
        const from =
          settings.from === 'start' && interest.claimOn(found.name)
            ? { offset: 0 }
            : // A file that cannot be read yet still has an end.
              await LogFile.during(this.folder, found, findEnd).catch(() => ({ offset: found.size }));
        this.follow(found, claimOn([interest], found.name)!, from);
      }
    });
  }

  /** Never rejects. Resolves to whether it got anything done. */
  takeTurn(listEveryMs: number): Promise<boolean> {
    const { clock, committer } = this.context;
    return this.turns.run(async () => {
      try {
        if (this.listMs <= clock.monotonicMs()) await this.list(listEveryMs);
        await this.readDue();
        await committer.commit();
        this.report();
        return true;
      } catch (error) {
        // The buffer reports its own troubles.
        if (!(error instanceof BufferUnavailableError)) this.failures.push({ name: '', error });
        this.report();
        this.notBeforeMs = clock.monotonicMs() + RETRY_MS.failure;
        this.listBy(0);
        return false;
      } finally {
        this.closeIdle();
      }
    });
  }

  private async list(everyMs: number): Promise<void> {
    const nowMs = this.context.clock.monotonicMs();
    this.listMs = nowMs + everyMs;
    this.failures = [];
    const survey = new Survey(this.context, this.folder, this.interests, this.table);
    try {
      await survey.run();
    } catch (error) {
      if (!(error instanceof MovedError)) throw error;
      return this.listBy(nowMs + RETRY_MS.rotation);
    }
    this.settle(survey);
    const isUnsettled =
      this.copies.size > 0 || this.files.some(({ kind }) => kind === 'missing' || kind === 'truncated');
    if (isUnsettled) this.listBy(nowMs + RETRY_MS.rotation);
  }

  /** Acts on a whole survey at once, so that a crash keeps all of a rotation or none of it. */
  private settle({ sightings, truncated, verdicts, failures, isEmpty }: Survey): void {
    this.failures = failures;
    const unseen = new Set(this.files);
    for (const file of truncated) if (unseen.has(file)) file.truncated();
    for (const [file, found] of sightings) if (unseen.delete(file)) file.sighted(this.folder, found);
    const copies = this.copies;
    this.copies = new Map();
    for (const [found, verdict] of verdicts) {
      this.welcome(found, verdict, copies);
      if ('file' in verdict) unseen.delete(verdict.file);
    }
    for (const file of this.files) {
      // A new entry may reach the same file by another path, through a link.
      file.assign(
        this.entries.find((entry) => entry.matches(file.position.path)) ??
          claimOn(this.interests, file.name)?.entry,
      );
      if (unseen.has(file) && failures.length === 0) file.missed(isEmpty);
      if (file.kind === 'dropped') this.table.remove(file);
    }
    this.byName = new Map(
      this.files.filter(({ kind }) => kind === 'present').map((file) => [file.name, file]),
    );
  }

  private welcome(found: FoundFile, verdict: Verdict, copies: ReadonlyMap<string, number>): void {
    const nowMs = this.context.clock.monotonicMs();
    if (verdict.kind === 'new') return this.follow(found, verdict.claim, { offset: 0 });
    if (verdict.kind === 'copy') {
      const key = `${found.inode} ${found.size}`;
      const sinceMs = copies.get(key) ?? nowMs;
      if (nowMs - sinceMs <= ROTATION_MS) this.copies.set(key, sinceMs);
      else this.follow(found, verdict.claim, { offset: verdict.offset });
      return;
    }
    const { file } = verdict;
    if (file.isBusy || file.kind === 'dropped') return this.listBy(nowMs + RETRY_MS.rotation);
    this.table.remove(file);
    if (verdict.kind === 'moved') file.sighted(this.folder, found);
    else file.goesOnIn(this.folder, found, verdict.shorter);
    this.table.add(file);
  }

  private follow(found: FoundFile, claim: Claim, from: Extent): void {
    this.table.add(TailedFile.begin(this.context, this.folder, found, claim, from));
  }

  private async readDue(): Promise<void> {
    const { clock, buffer, committer } = this.context;
    const isDue = (file: TailedFile): boolean =>
      file.dueMs <= clock.monotonicMs() && file.folder === this.real;
    // A window from each in turn, so that one busy file does not keep the others waiting.
    const queue = this.files.filter(isDue).sort((a, b) => a.dueMs - b.dueMs);
    let bytesRead = 0;
    if (queue.length === 0) this.isHeldBack = false;
    for (const file of queue) {
      if (bytesRead >= TURN_BYTES) return;
      if (committer.isFull) await committer.commit();
      // Other folders may be reading at this moment, so there has to be room for their rows too.
      this.isHeldBack = !buffer.hasRoomFor(committer.bytes + READ_BYTES * (1 + this.table.reading));
      if (this.isHeldBack) return void (this.notBeforeMs = clock.monotonicMs() + RETRY_MS.fullBuffer);
      if (!isDue(file)) continue;
      const { kind } = file;
      bytesRead += await this.read(file);
      if (file.kind !== kind) this.listBy(0);
      if (isDue(file)) queue.push(file);
      else if (queue.length > MAX_OPEN_FILES) file.close();
    }
  }

  private async read(file: TailedFile): Promise<number> {
    this.table.reading++;
    try {
      return await file.read();
    } catch (error) {
      if (error instanceof BufferUnavailableError || error instanceof HungError) throw error;
      this.failures.push({ name: file.name, error });
      this.listBy(this.context.clock.monotonicMs() + RETRY_MS.failure);
      return 0;
    } finally {
      this.table.reading--;
    }
  }

  /** What fails once and then works is not a problem. */
  private report(): void {
    this.failedTurns = this.failures.length > 0 ? this.failedTurns + 1 : 0;
    this.problems = (this.failedTurns > 1 ? this.failures : []).map(({ name, error }) =>
      explainFailure(pathText(join(this.real, name)), error),
    );
  }

  private closeIdle(): void {
    const nowMs = this.context.clock.monotonicMs();
    const open = this.files.filter(({ closeMs }) => closeMs < Infinity).sort((a, b) => b.closeMs - a.closeMs);
    for (const [rank, file] of open.entries())
      if (rank >= MAX_OPEN_FILES || file.closeMs <= nowMs) file.close();
  }
}
