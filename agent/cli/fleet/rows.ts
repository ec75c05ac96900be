import { readPeriod } from '../../manage/arguments.js';
import {
  type CounterRow,
  type CounterSeries,
  type EventRow,
  FleetError,
  type FoundRow,
  localReader,
  type LogRow,
  type RowQuery,
  type RowReader,
  toCsv,
  toSeries,
} from '../../manage/index.js';
import { requireInstances } from '../../manage/scope.js';
import { printable } from '../../support/text.js';
import type { LevelName } from '../../wad/levels.js';
import type { FleetFlags, PeriodFlags } from '../fleet-options.js';
import { note, print, printJson } from '../output.js';
import { plot } from './plot.js';
import { asUsage, interruption, openFleet, scopeOf } from './session.js';
import { paint, shortName, writeAll } from './terminal.js';

export interface RowFlags
  extends FleetFlags, PeriodFlags, Pick<RowQuery, 'level' | 'grep' | 'table' | 'last' | 'follow'> {
  format?: 'text' | 'json' | 'csv';
  local?: boolean;
  dataDir?: string;
}

export interface CounterFlags extends RowFlags {
  plot?: boolean;
  series?: boolean;
  available?: boolean;
  meanings?: boolean;
}

type FormatFlags = Pick<RowFlags, 'json' | 'format'>;

interface Formats<Row> {
  text(this: void, row: Row): string;
  json(this: void, row: Row): string;
  csv(rows: AsyncIterable<Row>): AsyncIterable<string>;
}

const COLOURS: Partial<Record<LevelName, 'red' | 'yellow' | 'gray'>> = {
  Critical: 'red',
  Error: 'red',
  Warning: 'yellow',
  Verbose: 'gray',
};

const LOG_FORMATS: Formats<FoundRow> = {
  text(row) {
    const text = row.properties ? `${row.message} ${row.properties}` : row.message;
    return row.isContext ? paint('gray', levelled(row, text, false)) : levelled(row, text);
  },
  json: logJson,
  csv: (rows) => toCsv('logs', rows),
};

export async function showLogs(flags: RowFlags): Promise<void> {
  await show(await read(flags, (reader, query) => reader.logs(query)), flags, LOG_FORMATS);
}

/** Prints rows as `logs` does, but says nothing when there are none. */
export function writeLogs(rows: AsyncIterable<FoundRow>, flags: FormatFlags): Promise<number> {
  return write(rows, flags, LOG_FORMATS);
}

export async function showEvents(flags: RowFlags): Promise<void> {
  await show(await read(flags, (reader, query) => reader.events(query)), flags, {
    text: (row) => levelled(row, `${row.channel}/${row.provider} (${row.eventId}): ${row.message}`),
    json: (row) => JSON.stringify(row),
    csv: (rows) => toCsv('events', rows),
  });
}

export async function showCounters(flags: CounterFlags): Promise<void> {
  if (flags.meanings) return showMeanings(flags);
  if (flags.available) {
    const { availableCounters, hostCounters } = await import('../../sources/counters/host-counters.js');
    const names = await availableCounters(await hostCounters());
    return flags.json || flags.format === 'json' ? printJson(names) : print(...names);
  }
  if (flags.series) return printJson(await readSeries(flags));
  if (flags.plot || (process.stdout.isTTY && !flags.format && !flags.json && !flags.follow)) {
    const series = await readSeries(flags);
    return series.length > 0 ? print(...plot(series, process.stdout.columns || 100)) : sayNothingFound(flags);
  }
  await show(await read(flags, (reader, query) => reader.counters(query)), flags, {
    text: (row) => `${origin(row)} ${printable(row.name)} ${row.value}`,
    // JSON has no NaN or infinity.
    json: (row) => JSON.stringify(Number.isFinite(row.value) ? row : { ...row, value: String(row.value) }),
    csv: (all) => toCsv('counters', all),
  });
}

async function showMeanings(flags: CounterFlags): Promise<void> {
  const { LINUX_OBJECTS } = await import('../../sources/counters/linux/objects.js');
  const sought = flags.grep?.toLowerCase() ?? '';
  const counters = LINUX_OBJECTS.flatMap((object) =>
    object.counters.map(({ name, meaning }) => ({ name: `\\${object.name}\\${name}`, meaning })),
  ).filter(({ name }) => name.toLowerCase().includes(sought));
  if (formatOf(flags) === 'json') printJson(counters);
  else print(...counters.map(({ name, meaning }) => `${name}: ${meaning}`));
}

async function readSeries(flags: CounterFlags): Promise<CounterSeries[]> {
  const { from, to, grep } = flags;
  // These ask for particular rows, which only the samples can give.
  if (flags.local || flags.table || flags.last !== undefined)
    return toSeries(await read(flags, (reader, query) => reader.counters(query)));
  asUsage(() => readPeriod(flags, Date.now()));
  return (await openFleet(flags)).counterSeries({ ...scopeOf(flags), from, to, grep });
}

async function read<Row>(
  flags: RowFlags,
  start: (reader: RowReader, query: RowQuery) => AsyncIterable<Row>,
): Promise<AsyncIterable<Row>> {
  const { from, to, level, grep, table, last, follow } = flags;
  const reader = flags.local ? localReader(flags.dataDir) : await openFleet(flags);
  let trouble: string | undefined;
  const onCaughtUp = (error?: Error): void => {
    if (error?.message !== trouble)
      note(error ? `monagent: ${error.message}. Still trying.` : 'Storage answers again.');
    trouble = error?.message;
  };
  const signal = follow ? interruption() : undefined;
  return asUsage(() =>
    start(reader, { ...scopeOf(flags), from, to, level, grep, table, last, follow, signal, onCaughtUp }),
  );
}

async function show<Row>(rows: AsyncIterable<Row>, flags: RowFlags, formats: Formats<Row>): Promise<void> {
  const count = await write(rows, flags, formats);
  if (count === 0 && !flags.follow && formatOf(flags) === 'text') await sayNothingFound(flags);
}

/** Resolves to the number of lines. */
function write<Row>(rows: AsyncIterable<Row>, flags: FormatFlags, formats: Formats<Row>): Promise<number> {
  const format = formatOf(flags);
  // A file gets the text as it is. A terminal would obey it.
  if (format === 'csv')
    return writeAll(formats.csv(rows), (line) =>
      process.stdout.isTTY ? `${printable(line.slice(0, -2))}\n` : line,
    );
  return writeAll(
    rows,
    (row) => `${format === 'json' ? printableText(formats.json(row)) : formats.text(row)}\n`,
  );
}

function formatOf({ json, format = 'text' }: FormatFlags): NonNullable<RowFlags['format']> {
  return json ? 'json' : format;
}

/** A mistyped name must not pass for a quiet instance. */
export async function sayNothingFound(flags: RowFlags, what = 'rows'): Promise<void> {
  const { from, to, local } = flags;
  const where = from
    ? 'in that range'
    : `in the ${to ? 'hour before --to' : 'last hour'}; --from looks further back`;
  note(
    `No ${what} match ${where}.${local ? '' : ' What instances have kept on disk comes with monagent transfer begin.'}`,
  );
  const scope = scopeOf(flags);
  if (local || Object.values(scope).every((part) => part === undefined)) return;
  // Only advice, and a reader's SAS may cover tables alone.
  await requireInstances(await openFleet(flags), scope).catch((error: unknown) => {
    if (error instanceof FleetError) note(`monagent: ${error.message}`);
  });
}

/** Most rows are plain ASCII, which this tells far sooner than `printable` does. */
function printableText(text: string): string {
  return /^[ -~]*$/.test(text) ? text : printable(text);
}

function origin(row: LogRow | EventRow | CounterRow): string {
  return `${row.time} ${printable(shortName(row))}`;
}

/** In a pipe a row is one line. On a terminal a stack trace keeps its lines, indented so that none can pass for a row. */
function levelled(row: LogRow | EventRow, text: string, isColoured = true): string {
  const shown = process.stdout.isTTY
    ? text.trimEnd().split(/\r?\n/).map(printable).join('\n    ')
    : printableText(text);
  return `${origin(row)} ${paint(isColoured ? COLOURS[row.level] : undefined, row.level.padEnd(11))} ${shown}`;
}

/** The properties go in as they were written, since parsing would round a 64-bit number. */
function logJson(row: LogRow): string {
  if (!row.properties || !isOneLineOfJson(row.properties)) return JSON.stringify(row);
  return `${JSON.stringify({ ...row, properties: undefined }).slice(0, -1)},"properties":${row.properties}}`;
}

function isOneLineOfJson(text: string): boolean {
  try {
    JSON.parse(text);
    return !/[\r\n]/.test(text);
  } catch {
    return false;
  }
}
