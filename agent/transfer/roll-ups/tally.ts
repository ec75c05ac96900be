// Invariants:
// - The sums and the position that they have reached are saved as one, so a sample is added exactly once.
// - They are saved before the buffer's cursor moves, and before any of them is written to a table.
// - A window that was written and put away is rebuilt from disk before a late sample joins it. If eviction has made
//   that impossible, the stored rows stand and the late sample is counted as dropped.

import { crc32 } from 'node:zlib';
import type { BufferReader, Settlement } from '../../buffer/buffer-reader.js';
import type { RecordBuffer } from '../../buffer/record-buffer.js';
import type { Segment } from '../../buffer/segment.js';
import type { StateFile } from '../../support/state-file.js';
import { identityPath } from '../../wad/identity.js';
import type { BufferedRow } from '../../wad/keys.js';
import { TICKS_PER_MINUTE } from '../../wad/ticks.js';
import { readSample, type Sample, SampleWindow, type SavedWindow, startOf, windowKey } from './windows.js';

export const TALLY_VERSION = 1;

/** `state/roll-ups.json` */
export interface SavedTally {
  /** The row key index of the first sample that is not in the sums. */
  nextIndex: string;
  windows: SavedWindow[];
  /** How many samples each window held when it was put away, oldest first, by period, start and a hash of the identity. */
  written: [string, number][];
  /** By period: `written` knows of every window that starts after this minute. */
  knownAfter: Record<number, number>;
  /** By resource ID and identity: whether the row keys name the instance. */
  isShared: Record<string, boolean>;
}

// A little over a day of one-minute and one-hour windows.
const WRITTEN_REMEMBERED = 1500;
// With this many finished aggregates unwritten, further samples wait on disk.
const MOST_UNWRITTEN = 5000;

const indexOf = ({ origin, ordinal }: BufferedRow): bigint => origin.firstIndex + BigInt(ordinal);
const placeOf = ({ periodMinutes, startMinute, identity }: SampleWindow): string =>
  `${periodMinutes} ${startMinute} ${crc32(identityPath(identity))}`;

/** Adds up the samples of the counters' buffer, in the order in which they arrived. */
export class Tally {
  readonly isShared: SavedTally['isShared'];
  /** The minute of the sample added last. */
  reachedMinute = 0;
  private nextIndex: bigint;
  private readonly byKey: Map<string, SampleWindow>;
  private readonly written: Map<string, number>;
  private readonly knownAfter: SavedTally['knownAfter'];
  /** Periods whose first window since this start has been checked for samples that the reader never saw. */
  private readonly begun = new Set<number>();

  private constructor(
    private readonly buffer: RecordBuffer,
    private readonly file: StateFile<SavedTally>,
    saved: SavedTally | undefined,
  ) {
    const windows = saved?.windows.map((each) => new SampleWindow(each)) ?? [];
    this.byKey = new Map(windows.map((window) => [window.key, window]));
    [this.written, this.knownAfter] = [new Map(saved?.written), saved?.knownAfter ?? {}];
    this.isShared = saved?.isShared ?? {};
    // A position past the buffer's end belongs to a buffer that has since been emptied.
    const [last, position] = [buffer.segments.at(-1), BigInt(saved?.nextIndex ?? 0)];
    this.nextIndex = last && position <= last.firstIndex + BigInt(last.count) ? position : 0n;
  }

  static async load(buffer: RecordBuffer, file: StateFile<SavedTally>): Promise<Tally> {
    return new Tally(buffer, file, await file.load());
  }

  get windows(): SampleWindow[] {
    return [...this.byKey.values()];
  }

  /** Adds what waits for the reader. Resolves to false when it stopped early, because too much is unwritten. */
  async catchUp(reader: BufferReader, periods: readonly number[], signal: AbortSignal): Promise<boolean> {
    const moves: [Segment, Settlement][] = [];
    try {
      for (const segment of reader.waitingSegments()) {
        let from = reader.cursorIn(segment).settled;
        for await (const stretch of this.buffer.contents.forward(segment, reader.cursorIn(segment).offset)) {
          signal.throwIfAborted();
          if (this.isFull) return false;
          const rows = stretch.rows.filter(({ ordinal }) => ordinal >= from);
          const { filtered, refused } = await this.add(rows, periods, signal);
          const [through, sent] = [Math.max(from, stretch.through), rows.length - filtered - refused];
          const arrivedAtMs = stretch.commits.at(-1)?.writtenAtMs;
          moves.push([
            segment,
            { from, through, offset: stretch.endOffset, sent, filtered, refused, arrivedAtMs },
          ]);
          from = through;
        }
      }
      return true;
    } finally {
      await this.save();
      for (const [segment, move] of moves) reader.settle(segment, move);
    }
  }

  /** For a window whose rows are in the table. */
  putAway(window: SampleWindow): void {
    this.byKey.delete(window.key);
    this.written.delete(placeOf(window));
    this.written.set(placeOf(window), window.samples);
    for (const place of this.written.keys()) {
      if (this.written.size <= WRITTEN_REMEMBERED) break;
      const [period = 0, start = 0] = place.split(' ').map(Number);
      this.knownAfter[period] = Math.max(start, this.knownAfter[period] ?? 0);
      this.written.delete(place);
    }
  }

  save(): Promise<void> {
    const { knownAfter, isShared } = this;
    const windows = this.windows.map((window) => window.toSaved());
    return this.file.save({
      nextIndex: String(this.nextIndex),
      windows,
      written: [...this.written],
      knownAfter,
      isShared,
    });
  }

  private get isFull(): boolean {
    const finished = this.windows.filter((window) => !window.covers(this.reachedMinute));
    return finished.reduce((sum, { counterCount }) => sum + counterCount, 0) >= MOST_UNWRITTEN;
  }

  /** All of the rows are added, or none. */
  private async add(
    rows: readonly BufferedRow[],
    periods: readonly number[],
    signal: AbortSignal,
  ): Promise<{ filtered: number; refused: number }> {
    // After a kill, the buffer's cursor may be behind the sums.
    const fresh = rows.filter((row) => indexOf(row) >= this.nextIndex);
    if (fresh.length === 0) return { filtered: 0, refused: 0 };
    const samples = fresh.flatMap((row) => readSample(row) ?? []);
    await this.openWindows(samples, periods, indexOf(fresh[0]!), signal);
    let refused = 0;
    for (const sample of samples) {
      const windows = periods.map((period) =>
        this.byKey.get(windowKey(sample.identity, period, sample.minute)),
      );
      for (const window of windows) window?.add(sample);
      if (windows.includes(undefined)) refused++;
    }
    this.nextIndex = indexOf(fresh.at(-1)!) + 1n;
    this.reachedMinute = fresh.at(-1)!.minute;
    return { filtered: fresh.length - samples.length, refused };
  }

  private async openWindows(
    samples: readonly Sample[],
    periods: readonly number[],
    firstIndex: bigint,
    signal: AbortSignal,
  ): Promise<void> {
    const opening = new Map<string, SampleWindow>();
    const withPast = new Map<string, SampleWindow>();
    for (const period of periods) {
      for (const sample of samples) {
        const key = windowKey(sample.identity, period, sample.minute);
        if (this.byKey.has(key) || opening.has(key)) continue;
        const window = SampleWindow.around(sample, period);
        opening.set(key, window);
        const knownAfter = (this.knownAfter[period] ??= startOf(sample.minute, period));
        if (!this.begun.has(period) || window.startMinute <= knownAfter || this.written.has(placeOf(window)))
          withPast.set(key, window);
      }
    }
    await this.rebuild(withPast, periods, firstIndex, signal);
    for (const [key, window] of opening) {
      this.begun.add(window.periodMinutes);
      if (!this.hasLostSamples(window)) this.byKey.set(key, window);
    }
  }

  private hasLostSamples(window: SampleWindow): boolean {
    return window.samples < (this.written.get(placeOf(window)) ?? 0);
  }

  /** Gives the windows those of their samples on disk that came before an index. */
  private async rebuild(
    windows: ReadonlyMap<string, SampleWindow>,
    periods: readonly number[],
    beforeIndex: bigint,
    signal: AbortSignal,
  ): Promise<void> {
    const overlaps = ({ earliest, latest }: Segment): boolean =>
      [...windows.values()].some(
        ({ startMinute, periodMinutes }) =>
          latest / TICKS_PER_MINUTE >= startMinute &&
          earliest / TICKS_PER_MINUTE < startMinute + periodMinutes,
      );
    for (const segment of this.buffer.segments.filter(
      (each) => each.firstIndex < beforeIndex && overlaps(each),
    )) {
      for await (const { rows } of this.buffer.contents.forward(segment)) {
        signal.throwIfAborted();
        for (const row of rows) {
          const own = periods.flatMap(
            (period) => windows.get(windowKey(row.origin.identity, period, row.minute)) ?? [],
          );
          const sample = own.length > 0 && indexOf(row) < beforeIndex ? readSample(row) : undefined;
          if (sample) for (const window of own) window.add(sample);
        }
      }
    }
  }
}
