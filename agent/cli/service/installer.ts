import {
  chmodSync,
  chownSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { SERVICE_UNIT } from '../../client/data-directory.js';
import { ownSpecialDirectory } from '../../config/host.js';
import { parseConnectionString } from '../../storage/account.js';
import { InputError } from '../../support/errors.js';
import { nodeFileSystem } from '../../support/file-system.js';
import { ownCommand } from '../../support/package.js';
import { StateFile } from '../../support/state-file.js';
import { dataPaths } from '../../wad/data-paths.js';
import { SPECIAL_DIRECTORY_NAMES } from '../../wad/names.js';
import { type AgentFlags, agentOptions } from '../agent-options.js';
import { UsageError } from '../options.js';
import { note, print } from '../output.js';
import { LINUX_PLACES, SERVICE_USER, systemdUnit } from './definitions.js';
import { secretFile, usesOwnSecretFile } from './run-arguments.js';
import { startService } from './startup.js';
import { isSystemdRunning, run, succeeds } from './system.js';

interface Owner {
  uid: number;
  gid: number;
}

const { settingsDir, dataDir } = LINUX_PLACES;
const CONFIG_FILE = join(settingsDir, 'diagnostics.wadcfg');
const TOKEN_FILE = join(settingsDir, 'token');
// Debian gives this group the logs of nginx and the like.
const LOG_GROUP = 'adm';

/** Safe to repeat. With no option it keeps those of the last time, so that an upgrade cannot change the identity. */
export async function install(given: AgentFlags): Promise<void> {
  requireRootOnLinux();
  if (given.dataDir && given.dataDir !== dataDir) {
    throw new UsageError(
      `applications look for the service in ${dataDir}. To keep its data elsewhere, mount that place there`,
    );
  }
  const saved = new StateFile<AgentFlags>(nodeFileSystem, join(settingsDir, 'service.json'), 1);
  const flags = Object.values(given).some((value) => value !== undefined)
    ? { ...given }
    : ((await saved.load()) ?? {});
  const { account, token } = agentOptions(flags);
  const connectionString = (usesOwnSecretFile(flags) && account.connectionString?.trim()) || undefined;
  if (connectionString) parseConnectionString(connectionString, account);

  const owner = ensureUser(flags.group ?? SERVICE_USER);
  checkRunnableBy(owner);
  makeFolder(settingsDir, 0o755, { uid: 0, gid: 0 });
  makeFolder(dataDir, 0o750, owner);
  for (const [, folder] of flags.localResource ?? [])
    if (!existsSync(folder)) makeFolder(folder, 0o2770, owner);
  if (usesOwnSecretFile(flags)) writeSecret(secretFile(LINUX_PLACES), connectionString, owner);
  if (token) flags.tokenFile ??= TOKEN_FILE;
  if (flags.tokenFile === TOKEN_FILE) writeSecret(TOKEN_FILE, token, owner);
  if (!flags.config && !existsSync(CONFIG_FILE) && existsSync('diagnostics.wadcfg')) {
    replaceFile(CONFIG_FILE, readFileSync('diagnostics.wadcfg'), 0o644);
  }
  await saved.save(flags);
  replaceFile(
    SERVICE_UNIT,
    systemdUnit(flags, succeeds('getent', ['group', LOG_GROUP]) ? [LOG_GROUP] : []),
    0o644,
  );

  run('systemctl', ['enable', 'monagent']);
  if (isSystemdRunning()) {
    run('systemctl', ['daemon-reload']);
    // First, so that an agent that keeps failing makes no new file during the repair.
    run('systemctl', ['stop', 'monagent']);
  }
  repairOwnership(owner);
  const status = isSystemdRunning() ? await startService(dataDir) : undefined;
  print(
    status ? 'monagent is installed and running.' : 'monagent is installed, and starts when systemd does.',
  );
  note(...(status?.problems ?? []).map((problem) => `Problem: ${problem}`), ...nextSteps(flags, owner));
}

export function uninstall(): void {
  requireRootOnLinux();
  if (!existsSync(SERVICE_UNIT)) return print('monagent is not installed as a service.');
  run('systemctl', ['disable', ...(isSystemdRunning() ? ['--now'] : []), 'monagent']);
  rmSync(SERVICE_UNIT);
  if (isSystemdRunning()) run('systemctl', ['daemon-reload']);
  print(`The service is removed. ${dataDir}, ${settingsDir} and the user ${SERVICE_USER} are kept.`);
}

function requireRootOnLinux(): void {
  if (process.platform !== 'linux')
    throw new InputError('this needs systemd. "monagent service print" gives a file for launchd or WinSW');
  if (process.getuid?.() !== 0)
    throw new InputError('this needs root. Use sudo, with -E to pass on AZURE_STORAGE_CONNECTION_STRING');
}

function ensureUser(group: string): Owner {
  if (!succeeds('getent', ['group', '--', group])) run('groupadd', ['--system', '--', group]);
  if (!succeeds('id', [SERVICE_USER])) {
    run('useradd', [
      '--system',
      '--gid',
      group,
      '--home-dir',
      dataDir,
      '--no-create-home',
      '--shell',
      '/usr/sbin/nologin',
      SERVICE_USER,
    ]);
  }
  return {
    uid: Number(run('id', ['-u', SERVICE_USER])),
    gid: Number(run('getent', ['group', '--', group]).split(':')[2]),
  };
}

function checkRunnableBy(owner: Owner): void {
  const [node, script] = ownCommand();
  if (succeeds(node, [script, '--version'], { ...owner, env: {} })) return;
  throw new InputError(
    `the user ${SERVICE_USER} cannot run ${node} ${script}. Install Node and monagent outside any home folder`,
  );
}

function makeFolder(path: string, mode: number, { uid, gid }: Owner): void {
  mkdirSync(path, { recursive: true });
  chownSync(path, uid, gid);
  chmodSync(path, mode);
}

/** Gives back what another user's agent left. Applications' own files, in the folders they share, stay theirs. */
function repairOwnership({ uid, gid }: Owner): void {
  const entriesOf = (folder: string): string[] =>
    lstatSync(folder, { throwIfNoEntry: false })?.isDirectory()
      ? readdirSync(folder).map((name) => join(folder, name))
      : [];
  const resources = dataPaths.resource(dataDir, '');
  const shared = [
    resources,
    ...entriesOf(resources),
    ...SPECIAL_DIRECTORY_NAMES.map((name) => ownSpecialDirectory(dataDir, name)),
  ];
  for (const path of new Set([...entriesOf(dataDir), ...shared.filter(existsSync)])) {
    // Links are not followed, since they can lead to any file on the host.
    run('chown', ['-h', ...(shared.includes(path) ? [] : ['-R', '-P']), `${uid}:${gid}`, path]);
  }
}

function replaceFile(path: string, content: string | Buffer, mode: number): void {
  writeFileSync(`${path}.new`, content, { mode, flush: true });
  chmodSync(`${path}.new`, mode);
  renameSync(`${path}.new`, path);
}

/** For the agent alone: its group is the applications'. Without a new secret, one that is there stays. */
function writeSecret(path: string, secret: string | undefined, { uid }: Owner): void {
  if (secret !== undefined || !existsSync(path))
    replaceFile(path, secret === undefined ? '' : `${secret}\n`, 0o600);
  chownSync(path, uid, 0);
  chmodSync(path, 0o600);
}

function nextSteps(flags: AgentFlags, owner: Owner): string[] {
  const secret = secretFile(LINUX_PLACES);
  const lacking = (test: string, paths: (string | undefined)[]): string[] =>
    paths.filter(
      (path): path is string =>
        path !== undefined && existsSync(path) && !succeeds('test', [test, path], owner),
    );
  const {
    config,
    csdef,
    cscfg,
    connectionStringFile,
    tokenFile,
    localResource = [],
    group = SERVICE_USER,
  } = flags;
  return [
    ...(usesOwnSecretFile(flags) && readFileSync(secret).length === 0
      ? [`Write the storage connection string to ${secret}.`]
      : []),
    ...(existsSync(config ?? CONFIG_FILE)
      ? []
      : [`Drop your configuration at ${config ?? CONFIG_FILE}. It applies at once.`]),
    ...lacking('-r', [config, csdef, cscfg, connectionStringFile, tokenFile]).map(
      (path) => `Let the user ${SERVICE_USER} read ${path}.`,
    ),
    ...lacking(
      '-w',
      localResource.map(([, path]) => path),
    ).map((path) => `Let the user ${SERVICE_USER} write to ${path}, or it cannot be pruned.`),
    `Let an application's user log to it: usermod -aG ${group} USER`,
    'See how it is doing: monagent status',
  ];
}
