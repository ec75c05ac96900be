import { findDataDirectory } from '../../client/data-directory.js';
import { type Clock, systemClock } from '../../support/clock.js';
import { highestPassing, Level } from '../../wad/levels.js';
import { readLevel, readPeriod, readTableName } from '../arguments.js';
import { BufferSource } from './buffer-source.js';
import type { EntitySource } from './entity-source.js';
import { Reading } from './reading.js';
import type { RowQuery } from './row-query.js';
import {
  type CounterRow,
  COUNTERS,
  type EventRow,
  EVENTS,
  type LogRow,
  LOGS,
  type RowKind,
  type TableRow,
} from './rows.js';
import type { TableSelection } from './table-source.js';

/** Rows of all instances, oldest first, in bounded memory. A query that is wrong throws at once. */
export class RowReader {
  constructor(
    private readonly open: (selection: TableSelection) => EntitySource,
    readonly clock: Clock,
  ) {}

  logs(query: RowQuery = {}): AsyncGenerator<LogRow> {
    return this.rows(LOGS, query);
  }

  events(query: RowQuery = {}): AsyncGenerator<EventRow> {
    return this.rows(EVENTS, query);
  }

  counters(query: RowQuery = {}): AsyncGenerator<CounterRow> {
    return this.rows(COUNTERS, query);
  }

  private rows<Row extends TableRow>(kind: RowKind<Row>, query: RowQuery): AsyncGenerator<Row> {
    const { deployment, role, instance } = query;
    const level = highestPassing(readLevel(query.level ?? 'Undefined'));
    const highestLevel = kind.hasLevel && level < Level.Verbose ? level : undefined;
    const table = query.table === undefined ? undefined : readTableName(query.table);
    const source = this.open({ deployment, role, instance, buffer: kind.buffer, table, highestLevel });
    const range = readPeriod(query, this.clock.nowMs());
    return new Reading(source, kind, query, highestLevel ?? Infinity, this.clock).rows(range);
  }
}

/** Reads an instance's own buffers, with or without its agent running. */
export function localReader(dataDir?: string): RowReader {
  const found = findDataDirectory(dataDir);
  return new RowReader(({ buffer, table }) => new BufferSource(found, buffer, table), systemClock);
}
