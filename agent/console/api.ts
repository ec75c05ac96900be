// Each route reads its parameters, calls the fleet library, and passes on what comes back.
import { posix } from 'node:path';
import { readPeriod, readTime } from '../manage/arguments.js';
import { editedValues } from '../manage/configuration/apply-change.js';
import { listFiles, readKnownFile } from '../manage/files/listing.js';
import {
  type Fleet,
  type InstanceTransfer,
  parseSettings,
  type RowQuery,
  type Scope,
  toCsv,
  type UploadedFile,
} from '../manage/index.js';
import type { TableRow } from '../manage/reading/rows.js';
import { newestFirst } from '../manage/reading/sorter.js';
import { readTimeline } from '../manage/reading/timeline.js';
import { InputError } from '../support/errors.js';
import { packageVersion } from '../support/package.js';
import { ticksToMs } from '../wad/ticks.js';
import type { Downloads } from './downloads.js';
import { ErrorGroups } from './error-groups.js';
import { type Exchange, Refusal, type Send } from './exchange.js';
import {
  type ConfigurationEdit,
  CONTEXT_SPAN_MS,
  type CounterReply,
  type EditReply,
  type FileReply,
  type Session,
  type Span,
} from './protocol.js';

/** Resolves to the JSON reply, or to undefined when it has streamed one. */
type Route = (exchange: Exchange) => unknown;

const MOST_FILES = 10_000;
const LATEST_ERRORS = 12;
/** How far back a page looks for something to open on. */
const LOOK_BACK = '30d';

export function apiRoutes(fleet: Fleet, downloads: Downloads, readOnly: boolean): Map<string, Route> {
  const session: Session = {
    account: fleet.storage.account?.name ?? '',
    version: packageVersion(),
    readOnly,
  };
  const errorGroups = new ErrorGroups(fleet);
  const writing = (route: Route): Route => (readOnly ? refuseToWrite : route);
  const routes: Record<string, Route> = {
    'GET /api/session': () => session,
    'GET /api/names': ({ signal }) => fleet.listInstances({}, { signal }),
    'GET /api/instances': (exchange) => fleet.instances(scopeIn(exchange), { signal: exchange.signal }),
    'GET /api/errors': (exchange) =>
      newestRows(fleet, ['logs', 'events'], { ...queryIn(exchange), level: 'Error' }, LATEST_ERRORS),
    'GET /api/error-groups': (exchange) => errorGroups.read(queryIn(exchange)),
    'GET /api/latest': async (exchange) => {
      const kinds =
        exchange.parameter('kind') === 'counters' ? (['counters'] as const) : (['logs', 'events'] as const);
      const [row] = await newestRows(fleet, kinds, { ...queryIn(exchange), from: LOOK_BACK, to: 'now' }, 1);
      return row?.time ?? null;
    },
    'GET /api/timeline': (exchange) => exchange.stream((send) => sendTimeline(fleet, exchange, send)),
    'GET /api/counters': async (exchange): Promise<CounterReply> => {
      const query = queryIn(exchange);
      return { span: spanOf(fleet, query), series: await fleet.counterSeries(query) };
    },
    'GET /api/files': (exchange) => firstFiles(fleet, exchange),
    'GET /api/configuration': (exchange) =>
      fleet.getConfiguration(scopeIn(exchange), { signal: exchange.signal }),

    'POST /api/downloads/timeline': (exchange) =>
      downloads.offer(exchange, 'logs.csv', (signal) =>
        toCsv('logs', readTimeline(fleet, { ...queryIn(exchange), signal })),
      ),
    'POST /api/downloads/file': (exchange) => {
      const file = { container: exchange.required('container'), blobName: exchange.required('blobName') };
      const name = posix.basename(file.blobName);
      return downloads.offer(exchange, name, (signal) => readKnownFile(fleet, file, signal));
    },
    'POST /api/configuration/preview': (exchange) => edit(fleet, exchange, { dryRun: true }),
    'POST /api/configuration': writing((exchange) => edit(fleet, exchange, { dryRun: false })),
    'POST /api/context': writing((exchange) => exchange.stream((send) => sendContext(fleet, exchange, send))),
    'POST /api/search': writing((exchange) => exchange.stream((send) => sendSearch(fleet, exchange, send))),
  };
  return new Map(Object.entries(routes));
}

function refuseToWrite(): never {
  throw new Refusal(403, 'this console was started with --read-only');
}

function scopeIn(exchange: Exchange): Scope {
  const [deployment, role, instance] = ['deployment', 'role', 'instance'].map((n) => exchange.parameter(n));
  return { deployment, role, instance };
}

function queryIn(exchange: Exchange): RowQuery {
  const [from, to, level, grep] = ['from', 'to', 'level', 'text'].map((name) => exchange.parameter(name));
  return { ...scopeIn(exchange), from, to, level, grep, signal: exchange.signal };
}

function spanOf({ clock }: Fleet, query: RowQuery): Span {
  const nowMs = clock.nowMs();
  const { from, to } = readPeriod(query, nowMs);
  const fromMs = ticksToMs(from);
  return { fromMs, toMs: query.to === undefined ? Math.max(fromMs, nowMs) : ticksToMs(to) };
}

async function newestRows(
  fleet: Fleet,
  kinds: readonly ('logs' | 'events' | 'counters')[],
  query: RowQuery,
  last: number,
): Promise<TableRow[]> {
  const rows: TableRow[] = [];
  await Promise.all(
    kinds.map(async (kind) => {
      for await (const row of fleet[kind]({ ...query, last })) rows.push(row);
    }),
  );
  return rows.sort(newestFirst).slice(0, last);
}

/** The two tables are read side by side, and the page puts their rows in order, as it must for late ones. */
async function sendTimeline(fleet: Fleet, exchange: Exchange, send: Send): Promise<void> {
  const query = { ...queryIn(exchange), follow: exchange.parameter('follow') !== undefined };
  await send({ span: spanOf(fleet, query) });
  const kinds = ['logs', 'events'] as const;
  const problems = new Map<string, string | undefined>();
  await Promise.all(
    kinds.map(async (kind) => {
      const onCaughtUp = (error?: Error): void => {
        if (problems.set(kind, error?.message).size === kinds.length)
          void send({ caughtUp: { problem: [...problems.values()].find(Boolean) } });
      };
      for await (const row of fleet[kind]({ ...query, newestFirst: true, onCaughtUp })) await send({ row });
    }),
  );
}

/** When the page goes away the signal aborts, and the library withdraws the request. */
async function sendContext(fleet: Fleet, exchange: Exchange, send: Send): Promise<void> {
  const { signal } = exchange;
  const [deployment, role, instance] = ['deployment', 'role', 'instance'].map((n) => exchange.required(n));
  const scope = { deployment, role, instance };
  const timeMs = ticksToMs(readTime(exchange.required('time'), fleet.clock.nowMs()));
  const period = { from: new Date(timeMs - CONTEXT_SPAN_MS), to: new Date(timeMs + CONTEXT_SPAN_MS) };
  const [outcome] = await fleet.transfer(scope, 'logs', {
    ...period,
    levelFilter: 'Verbose',
    wait: true,
    signal,
    onProgress: ([transfer]) => void send({ transfer }),
  });
  if (outcome?.state !== 'done') return;
  for await (const row of fleet.logs({ ...scope, ...period, signal })) await send({ row });
}

async function sendSearch(fleet: Fleet, exchange: Exchange, send: Send): Promise<void> {
  const { from, to, level, signal } = queryIn(exchange);
  let instances: readonly InstanceTransfer[] = [];
  const result = await fleet.search(scopeIn(exchange), exchange.required('text'), {
    ...{ from, to, level, signal },
    onProgress: (now) => void send({ searched: { instances: (instances = now) } }),
    onRows(rows) {
      for (const row of rows) void send({ row });
      void send({ searched: { instances } });
    },
  });
  await send({ searched: { instances: result.instances, limitReached: result.limitReached } });
}

async function firstFiles(fleet: Fleet, exchange: Exchange): Promise<FileReply> {
  const text = exchange.parameter('text');
  const pattern = text === undefined || /[*?]/.test(text) ? text : `*${text}*`;
  const files: UploadedFile[] = [];
  const query = { ...scopeIn(exchange), pattern, signal: exchange.signal };
  for await (const file of listFiles(fleet, query, { onlyKnown: true })) {
    if (files.length === MOST_FILES) return { files, hasMore: true };
    files.push(file);
  }
  return { files, hasMore: false };
}

async function edit(fleet: Fleet, exchange: Exchange, { dryRun }: { dryRun: boolean }): Promise<EditReply> {
  const { scope, text, basedOn, forMs } = ((await exchange.body()) ?? {}) as Partial<ConfigurationEdit>;
  if (typeof text !== 'string' || !scope?.deployment || !scope.role)
    throw new InputError('a change needs its text, and a scope that names a deployment and a role');
  const { settings, warnings } = parseSettings(text);
  // A change that has begun is finished, so that closing the page cannot leave a role half changed.
  const signal = dryRun ? exchange.signal : undefined;
  // In a role, an instance with a value of its own is no conflict: the preview shows that value going.
  const change =
    basedOn && !scope.instance ? { values: editedValues(basedOn, settings) } : { settings, basedOn };
  return { warnings, results: await fleet.setConfiguration(scope, change, { dryRun, forMs, signal }) };
}
