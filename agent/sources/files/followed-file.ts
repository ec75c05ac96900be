import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import { FIELDS_DIRECTIVE, isW3cDirective } from '../../lines/w3c-line.js';
import { KIB, MIB } from '../../support/bytes.js';
import type { Clock } from '../../support/clock.js';
import type { LogRecord } from '../../wad/records.js';
import { ticksFromMs } from '../../wad/ticks.js';
import { encodingOf, guessedEncoding, lineFeedOf } from './encoding.js';
import type { Entry } from './entry.js';
import { endsInPadding, MovedError, OpenLog, type Sighting } from './open-log.js';
import { HEAD_BYTES, type Position, printOf, TAIL_BYTES } from './positions.js';
import { rotatedFrom } from './rotation.js';
import { type Ending, WindowReader } from './window-reader.js';

const WINDOW_BYTES = { usual: 128 * KIB, most: MIB };

/** How long a file must have been quiet before its end is taken as it is. */
const QUIET_MS = {
  record: 600,
  // A program that buffers its output can leave half a line for a long time.
  line: 60_000,
  rotatedLine: 5000,
};

export interface Reading {
  records: LogRecord[];
  bytes: number;
}

/** One file that is being read, under whatever name it has now. */
export class FollowedFile {
  /** When it should next be read. */
  dueMs = Infinity;
  /** Since when it has not been found in its folder. */
  missingSinceMs: number | undefined;
  missedListings = 0;
  /** Whether its lines had to be read as Windows-1252. */
  isGuessed = false;
  /** Its position has changed since it was last committed. */
  isChanged = false;
  /** Whether this process has read it, and so saw what became of it. */
  wasSeen = false;
  /** Whether the subfolders have been searched for it since it went missing. */
  wasSought = false;
  /** The configuration no longer names it. It keeps its position, in case that is put right. */
  isUnwanted = false;
  /** What it is read for, as of the last listing. */
  entry: Entry | undefined;
  /** It stays open for a moment after a read, so that the last lines of a file that is deleted are not lost. */
  private log: OpenLog | undefined;
  private head: Buffer | undefined;
  private writtenMs: number | undefined;
  private grewAtMs = -Infinity;
  private readAtMs = 0;
  private endSeen = -1;

  constructor(
    readonly key: string,
    public position: Position,
  ) {}

  get isOpen(): boolean {
    return this.log !== undefined;
  }

  get bytesBehind(): number {
    const { size, offset, isWrittenOff } = this.position;
    return isWrittenOff || this.isUnwanted ? 0 : Math.max(0, size - offset);
  }

  get idleSinceMs(): number {
    return this.readAtMs;
  }

  update(change: Partial<Position>): void {
    const position = { ...this.position, ...change };
    // A new size alone needs no commit, because the next listing finds it again.
    this.isChanged ||= (Object.keys(change) as (keyof Position)[]).some(
      (key) => key !== 'size' && change[key] !== this.position[key],
    );
    this.position = position;
  }

  assign(entry: Entry | undefined, nowMs: number): void {
    if (entry && !this.entry) this.dueMs = nowMs;
    [this.entry, this.isUnwanted] = [entry, !entry];
  }

  /** Takes note of what a folder's listing says of it. */
  sighted(folder: string, { name, inode, born, size, writtenMs }: Sighting, nowMs: number): void {
    const hasNews =
      this.writtenMs === undefined || writtenMs !== this.writtenMs || size !== this.position.size;
    if (hasNews || name !== this.position.name) this.dueMs = Math.min(this.dueMs, nowMs);
    // The size never shrinks here: what a truncation took is still to be read from a copy, or counted as lost.
    this.update({
      folder,
      name,
      inode,
      isWrittenOff: undefined,
      born: this.position.born ?? born,
      size: Math.max(size, this.position.size),
    });
    [this.writtenMs, this.missingSinceMs, this.wasSought] = [writtenMs, undefined, false];
  }

  /** Whether its inode still holds what was read from it. If not, the content may be in a copy. Throws MovedError. */
  async isIntact(nowMs: number): Promise<boolean> {
    const { offset, print } = this.position;
    const log = await this.open(nowMs);
    if (!log && this.position.inode !== '') throw new MovedError();
    if (!log) return false;
    const found = await log.printAt(offset);
    if (found && (!print || isDeepStrictEqual(found, print))) return true;
    this.loseInode(nowMs);
    return false;
  }

  /** Reads the next window, and moves the position past the records that it returns. */
  async read(entry: Entry, clock: Clock): Promise<Reading> {
    const nowMs = clock.monotonicMs();
    this.dueMs = Infinity;
    const wasOpen = this.isOpen;
    const log = await this.open(nowMs);
    if (!log || (!wasOpen && !(await this.isIntact(nowMs)))) return this.notFound(nowMs);
    this.wasSeen = true;
    for (let size = WINDOW_BYTES.usual; ; size *= 2) {
      const { offset, print } = this.position;
      // One read brings the new bytes and those before them, so a truncation cannot slip in between.
      const overlap = Math.min(offset, TAIL_BYTES);
      let bytes = await log.read(offset - overlap, overlap + size);
      if (endsInPadding(bytes)) bytes = await this.withoutPadding(log, bytes, overlap, entry);
      if (bytes.length < overlap || (print && crc32(bytes.subarray(0, overlap)) !== print.tail)) {
        this.loseInode(nowMs);
        return this.notFound(nowMs);
      }
      const isAtEnd = bytes.length < overlap + size;
      const reading = await this.readWindow(log, bytes, overlap, entry, clock, isAtEnd ? 'end' : size);
      if (reading.bytes > 0 || isAtEnd) return reading;
    }
  }

  /** After a failure: the next listing makes it due again. */
  retryAfterListing(): void {
    void this.close();
    this.writtenMs = undefined;
  }

  close(): Promise<void> {
    const { log } = this;
    [this.log, this.head] = [undefined, undefined];
    return log?.close() ?? Promise.resolve();
  }

  private async withoutPadding(log: OpenLog, bytes: Buffer, overlap: number, entry: Entry): Promise<Buffer> {
    const { offset, name } = this.position;
    const unit = lineFeedOf(await log.read(0, 4), entry.encoding).length;
    const end = await log.endOfText(offset, (await log.look(name)).size, unit);
    // Read again, because some of the zeros may have been written over meanwhile.
    return log.read(offset - overlap, Math.max(0, Math.min(bytes.length, overlap + end - offset)));
  }

  private async readWindow(
    log: OpenLog,
    bytes: Buffer,
    overlap: number,
    entry: Entry,
    clock: Clock,
    extent: number | 'end',
  ): Promise<Reading> {
    const nowMs = clock.monotonicMs();
    const { offset } = this.position;
    const fresh = bytes.subarray(overlap);
    const windowEnd = offset + fresh.length;
    // A long last record is read again through windows that grow. Those that stop short of it say nothing of the file.
    if (extent === 'end' ? windowEnd !== this.endSeen : windowEnd > this.endSeen)
      [this.endSeen, this.grewAtMs] = [windowEnd, nowMs];
    if (fresh.length === 0) {
      this.position.size = offset;
      return { records: [], bytes: 0 };
    }
    if (offset === overlap) this.head = Buffer.from(bytes.subarray(0, HEAD_BYTES));
    else if ((this.head?.length ?? 0) < HEAD_BYTES)
      this.head = await log.read(0, Math.min(HEAD_BYTES, windowEnd));
    const head = this.head!;
    const { print } = this.position;
    // It may have been truncated since the window was read.
    if (print && crc32(head.subarray(0, offset)) !== print.head) {
      this.loseInode(nowMs);
      return this.notFound(nowMs);
    }
    const encoding = encodingOf(head) ?? entry.encoding ?? guessedEncoding(() => (this.isGuessed = true));
    if (
      this.position.fields === undefined &&
      offset > 0 &&
      isW3cDirective(encoding.decode(head).replace('\ufeff', ''))
    )
      this.update({ fields: await lastFieldsBefore(log, offset) });

    const quietMs = nowMs - this.grewAtMs;
    const isRotated = this.missingSinceMs !== undefined || this.position.name !== this.firstName;
    const lineMs = isRotated ? QUIET_MS.rotatedLine : QUIET_MS.line;
    const atEnd: Ending = quietMs >= lineMs ? 'end-line' : quietMs >= QUIET_MS.record ? 'end-record' : 'wait';
    const ending = extent === 'end' ? atEnd : extent >= WINDOW_BYTES.most ? 'cut-line' : 'wait';
    const reader = new WindowReader(this.position, entry.format, ticksFromMs(clock.nowMs()));
    const { records, progress, hasMore } = reader.read(fresh, encoding, ending);
    const { end, ...state } = progress;
    const size = extent === 'end' ? windowEnd : Math.max(this.position.size, windowEnd);
    this.position = {
      ...this.position,
      ...state,
      size,
      offset: offset + end,
      print: printOf(head, bytes.subarray(0, overlap + end), offset + end),
    };
    this.isChanged ||= end > 0;
    if (extent !== 'end' || hasMore) this.dueMs = nowMs;
    else if (end < fresh.length)
      this.dueMs = Math.min(this.dueMs, this.grewAtMs + (atEnd === 'wait' ? QUIET_MS.record : lineMs));
    return { records, bytes: end };
  }

  /** The name that it had when it was live. A link's target has one of its own. */
  private get firstName(): string {
    return rotatedFrom(this.position.name) ?? this.position.name;
  }

  private async open(nowMs: number): Promise<OpenLog | undefined> {
    this.readAtMs = nowMs;
    if (this.position.inode === '') return undefined;
    return (this.log ??= await OpenLog.open(this.position.folder, this.position));
  }

  private loseInode(nowMs: number): void {
    void this.close();
    this.update({ inode: '', born: undefined });
    [this.missingSinceMs, this.dueMs, this.writtenMs] = [nowMs, Infinity, undefined];
  }

  private notFound(nowMs: number): Reading {
    this.missingSinceMs ??= nowMs;
    this.writtenMs = undefined;
    return { records: [], bytes: 0 };
  }
}

/** For a W3C log that is first read from its middle. IIS writes a new directive whenever its columns change. */
async function lastFieldsBefore(log: OpenLog, offset: number): Promise<string> {
  for (let end = offset; end > 0; end -= WINDOW_BYTES.most) {
    const start = Math.max(0, end - WINDOW_BYTES.most);
    const bytes = await log.read(start, Math.min(offset, end + 4 * KIB) - start);
    const at = bytes.lastIndexOf(FIELDS_DIRECTIVE);
    if (at >= 0)
      return bytes
        .toString('utf8', at + FIELDS_DIRECTIVE.length, at + 4 * KIB)
        .split('\n')[0]!
        .trim();
  }
  return '';
}
