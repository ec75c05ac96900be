// Examines the installed service: its own command runs `doctor`, with its options, variables, folder, user and groups.
import { spawnSync } from 'node:child_process';
import { errorMessage, withFullStop } from '../../support/errors.js';
import { askAgent } from '../ask-agent.js';
import { LINUX_PLACES } from '../service/definitions.js';
import { type InstalledUnit, readInstalledUnit } from '../service/installed-unit.js';
import { lastLogLines } from '../service/startup.js';
import { isSystemdRunning, run } from '../service/system.js';
import type { Check } from './check.js';

const subject = 'Service';

export async function examineService(): Promise<Check[]> {
  const unit = readInstalledUnit();
  const user = process.geteuid?.();
  const isRoot = user === 0;
  if (!isRoot && (run('id', ['-u', '--', unit.user]) !== String(user) || unit.unreadable.length > 0)) {
    const finding = "it is installed, and this user may not read the service's secrets.";
    return [
      {
        subject,
        result: 'failed',
        finding,
        remedy: 'Use sudo, or give the options of the agent that you mean.',
      },
    ];
  }
  const named = unit.options.lastIndexOf('--data-dir');
  const dataDir =
    (named >= 0 ? unit.options[named + 1] : unit.environment.MONAGENT_DATA_DIR) ?? LINUX_PLACES.dataDir;
  const running = await checkRunning(unit, dataDir);
  try {
    if (isRoot) becomeUser(unit);
    return [...running, ...runDoctor(unit, dataDir)];
  } catch (error) {
    const finding = `its command cannot be run: ${withFullStop(errorMessage(error))}`;
    return [
      ...running,
      { subject, result: 'failed', finding, remedy: 'Run monagent service install again.' },
    ];
  }
}

async function checkRunning({ user, options }: InstalledUnit, dataDir: string): Promise<Check[]> {
  const status = await askAgent(dataDir);
  if (status) {
    const finding = `it is running as ${user}, with ${options.join(' ')}.`;
    const problems = status.problems.map((problem): Check => ({
      subject,
      result: 'failed',
      finding: withFullStop(problem),
    }));
    return [{ subject, result: 'ok', finding }, ...problems];
  }
  if (!isSystemdRunning()) return [{ subject, result: 'warning', finding: 'it starts when systemd does.' }];
  const reason = lastLogLines().findLast((line) => line.startsWith('monagent: '));
  const finding = `it is not running.${reason ? ` It last said: ${withFullStop(reason)}` : ''}`;
  return [
    {
      subject,
      result: 'failed',
      finding,
      remedy: 'See journalctl -u monagent, then systemctl start monagent.',
    },
  ];
}

/** For good, since root may read and write what the service may not. */
function becomeUser({ user, groups }: InstalledUnit): void {
  const memberships = run('id', ['-G', '--', user]).split(' ');
  const byNumberOrName = (name: string): number | string => (/^\d+$/.test(name) ? Number(name) : name);
  process.setgroups?.([...groups, ...memberships].map(byNumberOrName));
  process.setgid?.(byNumberOrName(groups[0]!));
  process.setuid?.(byNumberOrName(user));
}

function runDoctor({ program, options, folder, environment }: InstalledUnit, dataDir: string): Check[] {
  const [command = 'monagent', ...args] = [...program, 'doctor', '--json', ...options];
  // The variable counts as an option, so that this doctor does not look for the service in its turn.
  const env = { PATH: process.env.PATH, ...environment, MONAGENT_DATA_DIR: dataDir };
  const { stdout, stderr, error } = spawnSync(command, args, { cwd: folder, env, encoding: 'utf8' });
  if (error || !stdout) throw error ?? new Error(stderr.trim());
  return (JSON.parse(stdout) as { checks: Check[] }).checks;
}
