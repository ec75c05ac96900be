// systemd calls a service started as soon as its process exists. These ask the agent itself.
import { spawnSync } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { InputError } from '../../support/errors.js';
import type { AgentStatus } from '../../wad/status.js';
import { askAgent } from '../ask-agent.js';
import { run, succeeds } from './system.js';

const START_WITHIN_MS = 90_000;
const SHOWN_LINES = 10;

/** Starts the stopped service, and resolves once it answers. Otherwise it throws what the service printed. */
export async function startService(dataDir: string): Promise<AgentStatus> {
  const mainPid = (): number =>
    Number(run('systemctl', ['show', '--property=MainPID', '--value', 'monagent']));
  const since = `@${(Date.now() / 1000).toFixed(3)}`;
  const pid = succeeds('systemctl', ['start', 'monagent']) ? mainPid() : 0;
  const deadline = performance.now() + START_WITHIN_MS;
  while (pid !== 0 && mainPid() === pid && performance.now() < deadline) {
    const status = await askAgent(dataDir);
    // Another agent, started by hand, may be what answers. A drop-in may start the service's through a wrapper.
    if (status && isOfService(status.pid)) return status;
    await delay(200);
  }
  const what =
    performance.now() < deadline ? 'it did not start' : `it has not answered in ${START_WITHIN_MS / 1000} s`;
  const lines = lastLogLines(['--since', since]).map((line) => `  ${line}\n`);
  throw new InputError(
    `the service is installed, but ${what}:\n${lines.join('')}systemd keeps trying. Mend that, or install it again with other options`,
  );
}

function isOfService(pid: number): boolean {
  return succeeds('grep', ['-q', '/monagent\\.service$', `/proc/${pid}/cgroup`]);
}

/** What the agent and systemd last said of the service, each line once. */
export function lastLogLines(selection: string[] = []): string[] {
  succeeds('journalctl', ['--sync']);
  // By name too, because the journal can miss the unit of a process that ends at once.
  const matches = ['SYSLOG_IDENTIFIER=monagent', '+', 'UNIT=monagent.service'];
  const args = ['--quiet', '--output=cat', `--lines=${SHOWN_LINES}`, ...selection, ...matches];
  const { stdout } = spawnSync('journalctl', args, { encoding: 'utf8' });
  return [...new Set((stdout ?? '').split('\n').filter(Boolean))];
}
