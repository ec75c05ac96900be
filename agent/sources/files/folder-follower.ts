import { BufferUnavailableError } from '../../buffer/group-commit.js';
import { KIB, MIB } from '../../support/bytes.js';
import type { Row } from '../../wad/rows.js';
import type { SourceContext } from '../source.js';
import type { Committer } from './committer.js';
import type { Entry } from './entry.js';
import { explainFailure } from './finder.js';
import { FolderFiles } from './folder-files.js';
import { FollowedFile } from './followed-file.js';
import type { Sighting } from './open-log.js';
import type { Position } from './positions.js';

const BATCH_BYTES = 256 * KIB;
/** About the most that the rows of one read take. */
const READ_BYTES = 384 * KIB;
/** After this much, other folders get their turn. */
const TURN_BYTES = 4 * MIB;
const KEPT_OPEN = { ms: 5000, files: 16 };
const RETRY_MS = { rotation: 1000, fullBuffer: 250, failure: 1000 };

/** What a folder needs to know of the other followed folders. */
export interface Neighbours {
  /** The size of the rows that all folders have read, or are reading, and have not yet committed. */
  bytesInHand(): number;
  /** Takes a file away from the folder that it was moved out of, if there is one. Throws MovedError. */
  takeMoved(to: string, file: Sighting): Promise<FollowedFile | undefined>;
}

/** Reads the files of one folder into the Logs buffer. Their positions are committed with their rows. */
export class FolderFollower {
  readonly listing: FolderFiles;
  /** When the folder should next be listed. */
  listMs = 0;
  /** Lines are waiting in their files, because taking them would evict records that are not yet sent. */
  isHeldBack = false;
  problems: string[] = [];
  private notBeforeMs = 0;
  private failures = 0;
  private rows: Row[] = [];
  private rowBytes = 0;
  private isReading = false;
  /** Each file as it was last committed, to go back to when a commit fails. */
  private committed: Map<string, Position>;

  constructor(
    folder: string,
    saved: readonly [key: string, position: Position][],
    private readonly context: SourceContext,
    private readonly neighbours: Neighbours,
    private readonly committer: Committer,
  ) {
    this.listing = new FolderFiles(folder, context, (file) => this.adopt(file));
    this.committed = new Map(saved);
    this.rollBack();
  }

  get files(): ReadonlySet<FollowedFile> {
    return this.listing.files;
  }

  /** No entry wants the folder, or it has gone. All that is left of it is positions, in case it comes back. */
  get isAbandoned(): boolean {
    const { interests, dropped } = this.listing;
    return (
      interests.length + dropped.size === 0 &&
      [...this.files].every((file) => file.isUnwanted || file.position.isWrittenOff)
    );
  }

  get bytesInHand(): number {
    return this.rowBytes + (this.isReading ? READ_BYTES : 0);
  }

  /** When it next has something to do. */
  get dueMs(): number {
    let dueMs = this.listMs;
    for (const file of this.files)
      dueMs = Math.min(dueMs, file.dueMs, file.isOpen ? file.idleSinceMs + KEPT_OPEN.ms : Infinity);
    return Math.max(dueMs, this.notBeforeMs);
  }

  /** A watch says that this name was written to. */
  noteWrite(name: string, atMs: number): void {
    for (const file of this.files) {
      if (file.position.name === name && file.missingSinceMs === undefined)
        return void (file.dueMs = Math.min(file.dueMs, atMs));
    }
    if (this.listing.claimOn(name)) this.listMs = Math.min(this.listMs, atMs);
  }

  /** Never rejects. Resolves to whether it got anything done. */
  async takeTurn(entries: readonly Entry[], listEveryMs: number): Promise<boolean> {
    const { clock } = this.context;
    try {
      if (this.listMs <= clock.monotonicMs()) await this.list(entries, listEveryMs);
      await this.readDue();
      await this.commit();
      this.report(this.listing.failures);
      return true;
    } catch (error) {
      this.rollBack();
      this.notBeforeMs = clock.monotonicMs() + RETRY_MS.failure;
      // The buffer reports its own troubles.
      this.report(
        error instanceof BufferUnavailableError ? [] : [explainFailure(this.listing.folder, error)],
      );
      return false;
    } finally {
      this.closeIdle(clock.monotonicMs());
    }
  }

  /** The positions that have changed, as cursors. Call `noteCommitted` or `rollBack` once their fate is known. */
  changes(): Record<string, string> {
    const cursors: Record<string, string> = {};
    for (const key of this.listing.dropped) cursors[key] = '';
    for (const { key, position, isChanged } of this.files)
      if (isChanged) cursors[key] = JSON.stringify(position);
    return cursors;
  }

  noteCommitted(): void {
    for (const key of this.listing.dropped) this.committed.delete(key);
    this.listing.dropped.clear();
    for (const file of this.files) {
      if (file.isChanged) this.committed.set(file.key, { ...file.position });
      file.isChanged = false;
    }
  }

  /** Goes back to what is on disk, as a restart would. */
  rollBack(): void {
    const { files, dropped } = this.listing;
    const seen = new Set([...files].filter(({ wasSeen }) => wasSeen).map(({ key }) => key));
    void this.close();
    files.clear();
    dropped.clear();
    for (const [key, position] of this.committed)
      files.add(Object.assign(new FollowedFile(key, { ...position }), { wasSeen: seen.has(key) }));
    [this.rows, this.rowBytes, this.listMs] = [[], 0, 0];
  }

  async close(): Promise<void> {
    await Promise.all([...this.files].map((file) => file.close()));
  }

  /** Gives up a file that has moved to another folder. Call it only between turns, when all is committed. */
  release(file: FollowedFile): boolean {
    this.committed.delete(file.key);
    return this.listing.files.delete(file);
  }

  private async adopt(sighting: Sighting): Promise<FollowedFile | undefined> {
    const file = await this.neighbours.takeMoved(this.listing.folder, sighting);
    if (!file) return undefined;
    this.committed.set(file.key, { ...file.position });
    this.listing.files.add(file);
    return file;
  }

  private async list(entries: readonly Entry[], everyMs: number): Promise<void> {
    const nowMs = this.context.clock.monotonicMs();
    this.listMs = nowMs + everyMs;
    await this.listing.list();
    for (const file of this.files) {
      const { path, name } = file.position;
      // A new entry may reach the same file by another path, through a link.
      const claimant = (): Entry | undefined =>
        entries.find((entry) => entry === this.listing.claimOn(name)?.entry);
      file.assign(entries.find((entry) => entry.matches(path)) ?? claimant(), nowMs);
    }
    if (this.listing.isUnsettled) this.listMs = Math.min(this.listMs, nowMs + RETRY_MS.rotation);
  }

  private async readDue(): Promise<void> {
    const { clock, buffers, intake } = this.context;
    const nowMs = clock.monotonicMs();
    const isDue = ({ dueMs }: FollowedFile): boolean => dueMs <= clock.monotonicMs();
    // A window from each in turn, so that one busy file does not keep the others waiting.
    const queue = [...this.files].filter(isDue).sort((a, b) => a.dueMs - b.dueMs);
    let bytesRead = 0;
    if (queue.length === 0) this.isHeldBack = false;
    for (const file of queue) {
      const { entry } = file;
      if (!entry) file.dueMs = Infinity;
      if (!entry || bytesRead >= TURN_BYTES) continue;
      if (this.rowBytes >= BATCH_BYTES) await this.commit();
      this.isHeldBack = !buffers.logs.hasRoomFor(this.neighbours.bytesInHand() + READ_BYTES);
      if (this.isHeldBack) return void (this.notBeforeMs = nowMs + RETRY_MS.fullBuffer);

      const wasMissing = file.missingSinceMs !== undefined;
      this.isReading = true;
      const reading = file.read(entry, clock).catch((error: unknown) => this.fail(file, error));
      const { rows, bytes } = await reading
        .then(async (read) => ({
          rows: read?.records.length ? await intake.rows(read.records) : [],
          bytes: read?.bytes ?? 0,
        }))
        .finally(() => (this.isReading = false));
      for (const row of rows) {
        this.rows.push(row);
        this.rowBytes += row.columns.length;
      }
      bytesRead += bytes;
      if (!wasMissing && file.missingSinceMs !== undefined) this.listMs = 0;
      if (bytes > 0 && isDue(file)) queue.push(file);
      else if (queue.length > KEPT_OPEN.files) await file.close();
    }
  }

  private fail(file: FollowedFile, error: unknown): undefined {
    this.listing.fail(file.position.name, error);
    file.retryAfterListing();
    this.listMs = Math.min(this.listMs, this.context.clock.monotonicMs() + RETRY_MS.failure);
  }

  private async commit(): Promise<void> {
    const cursors = this.changes();
    if (Object.keys(cursors).length === 0) return;
    await this.committer.commit(this.rows, cursors);
    [this.rows, this.rowBytes] = [[], 0];
    this.noteCommitted();
  }

  /** What fails once and then works is not a problem. */
  private report(failures: readonly string[]): void {
    this.failures = failures.length > 0 ? this.failures + 1 : 0;
    this.problems = this.failures > 1 ? [...failures] : [];
  }

  private closeIdle(nowMs: number): void {
    const open = [...this.files].filter(({ isOpen }) => isOpen).sort((a, b) => b.idleSinceMs - a.idleSinceMs);
    for (const [rank, file] of open.entries()) {
      if (rank >= KEPT_OPEN.files || nowMs - file.idleSinceMs >= KEPT_OPEN.ms) void file.close();
    }
  }
}
