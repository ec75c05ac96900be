// One query under way: it decodes what a source gives, puts it in order, and follows.
import { StorageError } from '../../storage/failure.js';
import type { Entity } from '../../storage/table-requests.js';
import { MIB } from '../../support/bytes.js';
import { type Clock, slept } from '../../support/clock.js';
import { columnsMatcher } from '../../wad/matching.js';
import type { TimeRange } from '../../wad/on-demand.js';
import { formatTicks, later, MIN_TICKS, TICKS_PER_MINUTE, ticksFromMs } from '../../wad/ticks.js';
import { sharedSignal } from '../context.js';
import { inScope } from '../scope.js';
import type { EntitySource, Pass } from './entity-source.js';
import type { RowQuery } from './row-query.js';
import { eventTime, type RowKind, type TableRow } from './rows.js';
import { SeenRows } from './seen-rows.js';
import { newestFirst, oldestFirst, Sorter } from './sorter.js';

/** Room for what a table's scan reads ahead, so that only a very busy minute goes to disk. */
const SORT_BYTES = 24 * MIB;
const DEFAULT_POLL_MS = 2000;
const QUICK_SPAN = 3n * TICKS_PER_MINUTE;
/** A sweep of the whole range rests this many times as long as it took. */
const SWEEP_REST = 10;
/** A row is stamped a little before it can be read. */
const STAMP_MARGIN_MS = { quick: 5000, sweep: 60_000 };

export class Reading<Row extends TableRow> {
  private readonly signal: AbortSignal;
  private readonly matches: ((entity: Entity) => boolean) | undefined;
  /** When the latest pass began, by the source's clock. */
  private beganAtMs: number | undefined;

  constructor(
    private readonly source: EntitySource,
    private readonly kind: RowKind<Row>,
    private readonly query: RowQuery,
    private readonly highestLevel: number,
    private readonly clock: Clock,
  ) {
    this.signal = sharedSignal(query.signal);
    this.matches = query.grep ? columnsMatcher(kind.buffer, query.grep) : undefined;
  }

  async *rows(range: TimeRange): AsyncGenerator<Row> {
    const { follow, last, newestFirst } = this.query;
    const seen = follow ? new SeenRows() : undefined;
    try {
      const present =
        last === undefined ? this.pass({ ...range, newestFirst }, seen) : this.tail(range, last, seen);
      for await (const rows of present) for (const row of rows) yield row;
      if (seen) for await (const rows of this.follow(range, seen)) yield* rows;
    } catch (error) {
      if (!follow || !this.signal.aborted) throw error;
    }
  }

  private async *tail(range: TimeRange, count: number, seen?: SeenRows): AsyncGenerator<Row[]> {
    const tail = count > 0 ? await this.newest(range, count) : [];
    const oldest = tail.at(-1);
    for (const row of tail.toReversed()) seen?.add(row);
    yield this.query.newestFirst ? tail : tail.reverse();
    if (!seen) return;
    // A follower has to know the older rows too, or it would take them for late ones.
    for await (const rows of this.pass(range, seen))
      yield rows.filter((row) => tail.length < count || (oldest && oldestFirst(row, oldest) > 0));
  }

  /** Newest first. It stops reading once no row still to come can be among them. */
  private async newest(range: TimeRange, count: number): Promise<Row[]> {
    let kept: Row[] = [];
    const trim = (): Row[] => (kept = kept.sort(newestFirst).slice(0, count));
    let checked;
    const pass = { ...range, newestFirst: true };
    for await (const { entities, completeFrom } of this.source.read(pass, this.signal)) {
      for (const row of this.decode(entities, range)) kept.push(row);
      if (kept.length > 2 * count) trim();
      if (kept.length < count || completeFrom === undefined || completeFrom === checked) continue;
      checked = completeFrom;
      if (trim().at(-1)!.time >= formatTicks(completeFrom)) break;
    }
    for (const row of trim()) this.kind.revive?.(row);
    return kept;
  }

  /** Looks often at the last few minutes, and at the whole range as often as its size allows. */
  private async *follow({ from, to }: TimeRange, seen: SeenRows): AsyncGenerator<Row[]> {
    const { clock, query } = this;
    const lastBegan = { quick: this.beganAtMs, sweep: this.beganAtMs };
    let sweepDueMs = 0;
    query.onCaughtUp?.();
    while (await slept(clock, query.pollMs ?? DEFAULT_POLL_MS, this.signal)) {
      const startMs = clock.monotonicMs();
      const extent = startMs < sweepDueMs ? 'quick' : 'sweep';
      const isQuick = extent === 'quick';
      const earliest = later(seen.floor, isQuick ? ticksFromMs(clock.nowMs()) - QUICK_SPAN : MIN_TICKS);
      const since = lastBegan[extent];
      const writtenSinceMs = since === undefined ? undefined : since - STAMP_MARGIN_MS[extent];
      try {
        yield* this.pass({ from: later(from, earliest), to, writtenSinceMs, isQuick }, seen);
        lastBegan.quick = lastBegan[extent] = this.beganAtMs;
        if (!isQuick) sweepDueMs = clock.monotonicMs() + SWEEP_REST * (clock.monotonicMs() - startMs);
        query.onCaughtUp?.();
      } catch (error) {
        if (!(error instanceof StorageError)) throw error;
        query.onCaughtUp?.(error);
      }
    }
  }

  private async *pass(pass: Pass, seen?: SeenRows): AsyncGenerator<Row[]> {
    const { kind } = this;
    const sorter = new Sorter<Row>(kind.sizeOf, SORT_BYTES, pass.newestFirst ? newestFirst : oldestFirst);
    const release = async function* (time?: string): AsyncGenerator<Row[]> {
      for await (const rows of sorter.take(time)) {
        if (kind.revive) for (const row of rows) kind.revive(row);
        if (seen && pass.newestFirst) for (const row of rows) seen.addNewestFirst(row);
        yield seen && !pass.newestFirst ? rows.filter((row) => seen.add(row)) : rows;
      }
    };
    let released;
    this.beganAtMs = undefined;
    try {
      for await (const batch of this.source.read(pass, this.signal)) {
        this.beganAtMs ??= batch.readAtMs;
        await sorter.add(this.decode(batch.entities, pass));
        const complete = pass.newestFirst ? batch.completeFrom : batch.completeBefore;
        if (complete !== undefined && complete !== released)
          yield* release(formatTicks((released = complete)));
      }
      yield* release();
    } finally {
      await sorter.close();
    }
  }

  private decode(entities: readonly Entity[], range: TimeRange): Row[] {
    const { kind, query, matches } = this;
    const [from, to] = [formatTicks(range.from), formatTicks(range.to)];
    const rows: Row[] = [];
    for (const entity of entities) {
      const time = eventTime(entity);
      if (time < from || time > to || Number(entity.Level) > this.highestLevel) continue;
      if (matches && !matches(entity)) continue;
      const row = kind.decode(entity, time);
      if (inScope(query, row)) rows.push(row);
    }
    return rows;
  }
}
