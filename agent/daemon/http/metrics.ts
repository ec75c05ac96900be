import type { RouteReply } from '../../sources/route.js';
import { BUFFER_NAMES } from '../../wad/buffers.js';
import type { AgentStatus, BufferStatus, DropReason, ReaderStatus } from '../../wad/status.js';

type Sample = [labels: Record<string, string>, value: number];
type Family = [name: string, help: string, samples: Sample[]];

// Listed even at zero, so that an alert on their increase sees the first drop.
const NO_DROPS: Partial<Record<DropReason, number>> = { evicted: 0, damaged: 0, 'refused-by-storage': 0 };

/** The status in Prometheus's text format. A name that ends in `_total` is a counter. */
export function metricsReply(status: AgentStatus): RouteReply {
  const { version, deployment, role, configSource, unsentFiles, parts } = status;
  const each = (value: (buffer: BufferStatus) => number): Sample[] =>
    BUFFER_NAMES.map((buffer) => [{ buffer }, value(status.buffers[buffer])]);
  const byReason = (counts: (buffer: BufferStatus) => Record<string, number>): Sample[] =>
    BUFFER_NAMES.flatMap((buffer) =>
      Object.entries(counts(status.buffers[buffer])).map(([reason, count]): Sample => [
        { buffer, reason },
        count,
      ]),
    );

  const families: Family[] = [
    [
      'info',
      'What is running.',
      [[{ version, deployment, role, role_instance: status.instance, config_source: configSource }, 1]],
    ],
    ['healthy', '1 while the agent has no problem.', [[{}, Number(status.healthy)]]],
    ['problems', 'Problems that need attention.', [[{}, status.problems.length]]],
    ['records_accepted_total', 'Records synced to disk.', each((buffer) => buffer.accepted)],
    ['records_sent_total', 'Records delivered by the schedule.', each((buffer) => buffer.sent)],
    ['records_filtered_total', 'Records that the schedule passed over.', each((buffer) => buffer.filtered)],
    [
      'records_dropped_total',
      'Accepted records that were lost.',
      byReason((buffer) => ({ ...NO_DROPS, ...buffer.droppedByReason })),
    ],
    [
      'records_rejected_total',
      'Records that were not accepted.',
      byReason((buffer) => buffer.rejectedByReason),
    ],
    [
      'requests_refused_total',
      'Requests that were refused whole.',
      (status.refusedRequests ?? []).map(({ route, reason, count }) => [{ route, reason }, count]),
    ],
    [
      'lost_bytes_total',
      'What was lost before it could be read into records.',
      byReason((buffer) => buffer.lostBytesByReason ?? {}),
    ],
    ['records_sent_on_demand_total', 'Records delivered on demand.', each((buffer) => buffer.sentOnDemand)],
    [
      'records_sent_as_context_total',
      'Records delivered along with an error.',
      each((buffer) => buffer.sentAsContext),
    ],
    ['records_waiting', 'Records that the cursor has not reached.', each((buffer) => buffer.waiting)],
    ['buffer_bytes', 'Size on disk.', each((buffer) => buffer.bytes)],
    [
      'backlog_age_seconds',
      'How long the oldest scheduled record has waited.',
      each((buffer) => buffer.backlogAgeSeconds),
    ],
    ['last_success_timestamp_seconds', 'When storage last took a row, or 0.', each(lastSuccessSeconds)],
    [
      'tailed_bytes_behind',
      'What tailed files hold that is not yet read.',
      [[{}, status.tailedFiles?.bytesBehind ?? 0]],
    ],
    ['unsent_files', 'Watched files that the schedule has yet to send.', [[{}, unsentFiles.files]]],
    ['unsent_file_bytes', 'What is left to send of them.', [[{}, unsentFiles.bytes]]],
    ['unsent_file_age_seconds', 'How long the oldest of them has waited.', [[{}, unsentFiles.ageSeconds]]],
    [
      'part_stalled',
      '1 while a part has work that is due and does not move.',
      parts.map(({ name, stalled }) => [{ part: name }, Number(stalled)]),
    ],
    ...readerFamilies(
      'sink',
      (status.sinks ?? []).map((sink) => [{ sink: sink.name, buffer: sink.buffer }, sink]),
      'refused-by-sink',
    ),
    ...readerFamilies('roll_up', status.rollUps ? [[{}, status.rollUps]] : [], 'too-late'),
  ];
  return {
    status: 200,
    contentType: 'text/plain; version=0.0.4; charset=utf-8',
    body: families.map(formatFamily).join(''),
  };
}

function readerFamilies(kind: string, readers: [Sample[0], ReaderStatus][], ownReason: DropReason): Family[] {
  if (readers.length === 0) return [];
  const each = (value: (reader: ReaderStatus) => number): Sample[] =>
    readers.map(([labels, reader]) => [labels, value(reader)]);
  const drops = readers.flatMap(([labels, { droppedByReason }]) =>
    Object.entries({ evicted: 0, damaged: 0, [ownReason]: 0, ...droppedByReason }).map(
      ([reason, count]): Sample => [{ ...labels, reason }, count],
    ),
  );
  return [
    [`${kind}_records_sent_total`, 'Records that it has taken.', each(({ sent }) => sent)],
    [
      `${kind}_records_filtered_total`,
      'Records that were not meant for it.',
      each(({ filtered }) => filtered),
    ],
    [`${kind}_records_dropped_total`, 'Records that it will never have.', drops],
    [`${kind}_records_waiting`, 'Records that its cursor has not reached.', each(({ waiting }) => waiting)],
    [
      `${kind}_backlog_age_seconds`,
      'How long the oldest of them has waited.',
      each((reader) => reader.backlogAgeSeconds),
    ],
    [
      `${kind}_last_success_timestamp_seconds`,
      'When it last delivered anything, or 0.',
      each(lastSuccessSeconds),
    ],
  ];
}

function lastSuccessSeconds({ lastSuccess }: ReaderStatus): number {
  return Date.parse(lastSuccess ?? '') / 1000 || 0;
}

function formatFamily([shortName, help, samples]: Family): string {
  const name = `monagent_${shortName}`;
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escapeLabel(text)}"`);
    return `${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${lines.join('')}`;
}

/** The format knows only these three escapes, and a label may hold a user's path. */
function escapeLabel(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('"', '\\"').replaceAll('\n', '\\n');
}
