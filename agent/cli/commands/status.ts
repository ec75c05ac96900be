import type { Command } from 'commander';
import { findDataDirectory } from '../../client/data-directory.js';
import { formatBytes } from '../../support/bytes.js';
import { formatDuration } from '../../support/duration.js';
import { errorCode } from '../../support/errors.js';
import { BUFFER_NAMES, BUFFERS } from '../../wad/buffers.js';
import { identityPath } from '../../wad/identity.js';
import type { AgentStatus, ReaderStatus } from '../../wad/status.js';
import { dataDirOption, examples, jsonOption } from '../options.js';
import { note, print, printJson, table } from '../output.js';

export function addStatusCommand(program: Command): void {
  program
    .command('status')
    .description('show how the agent on this host is doing; exit 1 when it is down or unhealthy')
    .addOption(dataDirOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        ['At a glance', 'monagent status'],
        ['The backlog of Logs', 'monagent status --json | jq .buffers.logs.waiting'],
      ),
    )
    .action(showStatus);
}

async function showStatus(flags: { dataDir?: string; json?: boolean }): Promise<void> {
  const { requestStatus } = await import('../ask-agent.js');
  const dataDir = findDataDirectory(flags.dataDir);
  let status: AgentStatus;
  try {
    status = await requestStatus(dataDir);
  } catch (error) {
    const problem = whyUnreachable(errorCode(error), dataDir);
    if (flags.json) printJson({ healthy: false, problems: [problem] });
    note(problem);
    process.exitCode = 1;
    return;
  }
  if (flags.json) printJson(status);
  else print(...describe(status));
  process.exitCode = status.healthy ? 0 : 1;
}

function whyUnreachable(code: string | undefined, dataDir: string): string {
  if (code === 'EACCES')
    return `This user may not reach the agent in ${dataDir}. Join its group, or use sudo.`;
  if (code === 'ABORT_ERR') return `The agent in ${dataDir} does not answer. Restart it.`;
  return `No agent is running in ${dataDir}. Start one with monagent run, or give its --data-dir.`;
}

function age(time: string): string {
  return formatDuration(Math.max(0, Date.now() - Date.parse(time)) / 1000);
}

/** The last two columns of a table. */
function timing({ scheduled, waiting, backlogAgeSeconds, lastSuccess }: ReaderStatus): string[] {
  const backlog = !scheduled ? 'no schedule' : waiting > 0 ? formatDuration(backlogAgeSeconds) : '-';
  return [backlog, lastSuccess ? `${age(lastSuccess)} ago` : 'never'];
}

function listReasons(what: string, counts: Record<string, number>): string[] {
  return Object.entries(counts).flatMap(([reason, count]) =>
    count > 0 ? `${what} ${count}: ${reason}` : [],
  );
}

/** The sinks and the roll-ups, each with a name for people. */
function furtherReaders({ sinks = [], rollUps }: AgentStatus): [string, ReaderStatus][] {
  const readers = sinks.map((sink): [string, ReaderStatus] => [
    `${BUFFERS[sink.buffer].element} to ${sink.name}${sink.configured ? '' : ' (no longer configured)'}`,
    sink,
  ]);
  return rollUps ? [...readers, ['Roll-ups', rollUps]] : readers;
}

function describe(status: AgentStatus): string[] {
  const rows = BUFFER_NAMES.map((name) => {
    const buffer = status.buffers[name];
    const { accepted, sent, filtered, waiting, dropped, bytes } = buffer;
    return [
      BUFFERS[name].element,
      accepted,
      sent,
      filtered,
      waiting,
      dropped,
      formatBytes(bytes),
      ...timing(buffer),
    ];
  });
  const further = furtherReaders(status);
  const furtherRows = further.map(([name, reader]) => [
    name,
    reader.sent,
    reader.filtered,
    reader.waiting,
    reader.dropped,
    ...timing(reader),
  ]);
  const reasons = [
    ...BUFFER_NAMES.flatMap((name) => [
      ...listReasons(`${BUFFERS[name].element} dropped`, status.buffers[name].droppedByReason),
      ...listReasons(`${BUFFERS[name].element} rejected`, status.buffers[name].rejectedByReason),
      ...Object.entries(status.buffers[name].lostBytesByReason ?? {}).map(
        ([reason, bytes]) => `${BUFFERS[name].element} lost ${formatBytes(bytes)}: ${reason}`,
      ),
    ]),
    ...(status.refusedRequests ?? []).map(
      ({ route, reason, count }) => `Requests refused ${count}: ${reason} (${route})`,
    ),
    ...further.flatMap(([name, reader]) => listReasons(`${name} dropped`, reader.droppedByReason)),
  ];
  // An agent of an earlier release does not report them.
  const { files = 0, bytes = 0, ageSeconds = 0 } = status.unsentFiles ?? {};
  const unsent = `Files to send: ${files} (${formatBytes(bytes)}). The oldest has waited ${formatDuration(ageSeconds)}.`;
  const tailed = status.tailedFiles;
  const remarks = [
    ...(files > 0 ? [unsent] : []),
    ...(tailed
      ? [`Tailed files: ${tailed.files}, with ${formatBytes(tailed.bytesBehind)} still to read.`]
      : []),
    ...status.problems.map((text) => `Problem: ${text}`),
    ...status.warnings.map((text) => `Warning: ${text}`),
    ...reasons,
  ];
  const until = status.configExpiresAt ? `, until ${status.configExpiresAt}` : '';
  return [
    `${identityPath(status)} is ${status.healthy ? 'healthy' : 'UNHEALTHY'}. Up ${age(status.startedAt)}, configured by ${status.configSource}${until}.`,
    '',
    ...table(
      ['Buffer', 'Accepted', 'Sent', 'Filtered', 'Waiting', 'Dropped', 'On disk', 'Backlog age', 'Last sent'],
      rows,
    ),
    ...(further.length > 0
      ? [
          '',
          ...table(
            ['Also', 'Sent', 'Filtered', 'Waiting', 'Dropped', 'Backlog age', 'Last sent'],
            furtherRows,
          ),
        ]
      : []),
    ...(remarks.length > 0 ? ['', ...remarks] : []),
  ];
}
