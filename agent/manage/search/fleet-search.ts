// Instances send their matches to the table. So a search is a transfer, and a reading of storage as answers come.
import { slept } from '../../support/clock.js';
import { identityPath } from '../../wad/identity.js';
import { DEFAULT_MATCH_LIMIT } from '../../wad/on-demand.js';
import { formatTicks, MAX_TICKS } from '../../wad/ticks.js';
import type { Period } from '../arguments.js';
import { type Abortable, type FleetContext, sharedSignal } from '../context.js';
import type { RowReader } from '../reading/reader.js';
import type { RowQuery } from '../reading/row-query.js';
import type { LogRow } from '../reading/rows.js';
import { oldestFirst } from '../reading/sorter.js';
import { identityOf, type Scope } from '../scope.js';
import { FleetTransfer, type InstanceTransfer } from '../transfer/fleet-transfer.js';
import { readTransferPeriod } from '../transfer/requests.js';
import { Surroundings } from './surroundings.js';

export interface FoundRow extends LogRow {
  /** Set on a row that is there only because it is near a match. */
  isContext?: true;
}

export interface SearchOptions extends Period, Abortable {
  /** Matches of this level and worse. By default every level. */
  level?: string;
  /** So many records before and after each match, at any level, within the period. */
  context?: number;
  /** The most matches of each instance, which are its newest. By default 1,000. */
  limit?: number;
  /** How long to wait. By default two minutes more than the slowest poll interval. */
  timeoutMs?: number;
  /** Called with every instance whenever the state of one has changed. */
  onProgress?(this: void, instances: readonly InstanceTransfer[]): void;
  /** Called as answers come, with the rows that are new, oldest first. A later call may bring older rows. */
  onRows?(this: void, rows: readonly FoundRow[]): void;
}

export interface SearchResult {
  /** All that was found, oldest first. */
  rows: FoundRow[];
  /** One that is not `done` was not searched, so its rows are only those that storage already had. */
  instances: InstanceTransfer[];
  /** Whether some instance, or storage, has older matches than those returned. */
  limitReached: boolean;
}

/** Answers that come this soon are shown together with what storage has, and so in one order. */
const FIRST_ROWS_AFTER_MS = 5000;
const MORE_ROWS_AFTER_MS = 1000;
/** Up to this many instances are each read by themselves, which spares the others' rows. */
const FEW_INSTANCES = 3;

const isSettled = ({ state }: InstanceTransfer): boolean => state !== 'pending' && state !== 'requested';

export class FleetSearch {
  private readonly period: Period;
  private readonly limit: number;
  private readonly found = new Map<string, FoundRow>();
  /** The instances whose rows have been read since they answered, or since it was clear that they would not. */
  private readonly finished = new Set<string>();
  private readonly failed = new AbortController();
  private readonly signal: AbortSignal;
  private instances: readonly InstanceTransfer[] = [];
  private hasReadScope = false;
  private limitReached = false;

  constructor(
    private readonly fleet: FleetContext & RowReader,
    private readonly scope: Scope,
    private readonly text: string,
    private readonly options: SearchOptions,
  ) {
    // A time such as `15m` has to mean the same to the instances and to each reading.
    const { from, to } = readTransferPeriod(options, fleet.clock.nowMs());
    this.period = { from: formatTicks(from), to: to === MAX_TICKS ? undefined : formatTicks(to) };
    this.limit = options.limit ?? DEFAULT_MATCH_LIMIT;
    this.signal = AbortSignal.any([sharedSignal(options.signal), this.failed.signal]);
  }

  async run(): Promise<SearchResult> {
    const { fleet, options, signal } = this;
    const { level: levelFilter, context, timeoutMs } = options;
    const onProgress = (instances: readonly InstanceTransfer[]): void => {
      this.instances = instances;
      options.onProgress?.(instances);
    };
    // Without a text, this would be a transfer of everything.
    const terms = { grep: this.text ?? '', limit: this.limit, context, levelFilter, ...this.period };
    const transfer = new FleetTransfer(fleet, 'Logs', {
      ...terms,
      wait: true,
      timeoutMs,
      signal,
      onProgress,
    });
    const over = new AbortController();
    const asking = transfer.run(this.scope).finally(() => over.abort());
    asking.catch((error: unknown) => this.failed.abort(error));
    try {
      let pauseMs = FIRST_ROWS_AFTER_MS;
      while (options.onRows && (await slept(fleet.clock, pauseMs, over.signal))) {
        if (this.instances.length > 0) await this.readNews();
        pauseMs = MORE_ROWS_AFTER_MS;
      }
      await asking;
      await this.readNews();
    } catch (error) {
      // The requests are withdrawn before the caller hears of it.
      this.failed.abort(error);
      await asking;
      if (!options.signal?.aborted) throw error;
    }
    const instances = await asking;
    return {
      rows: [...this.found.values()].sort(oldestFirst),
      instances,
      limitReached: this.limitReached || instances.some(({ limitReached }) => limitReached),
    };
  }

  /** Reads the whole scope the first time, and after that the instances that have answered since. */
  private async readNews(): Promise<void> {
    this.signal.throwIfAborted();
    const waiting = new Set(this.instances.filter((each) => !isSettled(each)).map(identityPath));
    const settled = this.instances.filter(
      (each) => isSettled(each) && !this.finished.has(identityPath(each)),
    );
    const isFirst = !this.hasReadScope;
    if (!isFirst && settled.length === 0) return;
    const scopes = isFirst || settled.length > FEW_INSTANCES ? [this.scope] : settled.map(identityOf);
    const isNews = (path: string): boolean => isFirst || !(this.finished.has(path) || waiting.has(path));

    const matches = await this.newestMatches(scopes, isNews);
    // Until an instance has answered, the rows next to a match in storage may be far from it in its log.
    const complete = [...matches].filter(([path]) => !waiting.has(path));
    const rows = [...[...matches.values()].flat(), ...(await this.contextOf(scopes, complete))];

    this.hasReadScope = true;
    for (const instance of settled) this.finished.add(identityPath(instance));
    const fresh = rows.filter(({ id }) => !this.found.has(id)).sort(oldestFirst);
    for (const row of fresh) this.found.set(row.id, row);
    if (fresh.length > 0) this.options.onRows?.(fresh);
  }

  private async newestMatches(
    scopes: Scope[],
    isWanted: (path: string) => boolean,
  ): Promise<Map<string, LogRow[]>> {
    const matches = new Map<string, LogRow[]>();
    const keepNewest = (rows: LogRow[]): void => {
      if (rows.splice(0, rows.length - this.limit).length > 0) this.limitReached = true;
    };
    for await (const row of this.read(scopes, { grep: this.text, level: this.options.level })) {
      const path = identityPath(row);
      if (!isWanted(path)) continue;
      const rows = matches.get(path) ?? [];
      matches.set(path, rows);
      if (rows.push(row) > 2 * this.limit) keepNewest(rows);
    }
    for (const rows of matches.values()) keepNewest(rows);
    return matches;
  }

  private async contextOf(scopes: Scope[], matches: [path: string, rows: LogRow[]][]): Promise<FoundRow[]> {
    const { context = 0 } = this.options;
    if (context === 0 || matches.length === 0) return [];
    const around = new Map(matches.map(([path, rows]) => [path, new Surroundings(rows, context)]));
    for await (const row of this.read(scopes, {})) around.get(identityPath(row))?.offer(row);
    return [...around.values()].flatMap(({ rows }) => rows.map((row) => ({ ...row, isContext: true })));
  }

  private async *read(scopes: Scope[], query: RowQuery): AsyncGenerator<LogRow> {
    for (const scope of scopes)
      yield* this.fleet.logs({ ...scope, ...this.period, ...query, signal: this.signal });
  }
}
