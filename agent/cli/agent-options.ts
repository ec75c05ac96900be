// The options that describe an instance. `run` acts on them; `validate`, `doctor` and `service` check or keep them.
import { type Command, InvalidArgumentError, type Option } from 'commander';
import { hostname } from 'node:os';
import { delimiter } from 'node:path';
import { findDataDirectory } from '../client/data-directory.js';
import type { AgentOptions, HostOptions } from '../daemon/options.js';
import { type HostAndPort, isLoopback, parseHostAndPort } from '../support/network.js';
import { checkIdentityPart, type Identity } from '../wad/identity.js';
import { parseSpecialDirectory, SPECIAL_DIRECTORY_NAMES } from '../wad/names.js';
import { type AccountFlags, accountOptions, addAccountOptions } from './account-options.js';
import {
  checked,
  dataDirOption,
  durationMs,
  setting,
  switchSetting,
  UsageError,
  wholeNumber,
} from './options.js';

type NamedFolder = [name: string, directory: string];

export interface HostFlags {
  dataDir?: string;
  role?: string;
  csdef?: string;
  localResource?: NamedFolder[];
  specialDir?: NamedFolder[];
}

export interface AgentFlags extends HostFlags, AccountFlags, Partial<Identity> {
  config?: string;
  listen?: HostAndPort;
  syslog?: HostAndPort;
  tokenFile?: string;
  group?: string;
  allowDir?: string[];
  maxQuota?: number;
  allowSecurityChannel?: boolean;
  partitionBuckets?: number;
  shutdownTimeout?: number;
}

/** Its variable holds several values, separated as in PATH. */
function repeated<T>(flags: string, description: string, parse: (text: string) => T): Option {
  const option = setting(flags, `${description}; may be repeated`);
  return option.argParser((text, earlier: T[] = []) => {
    const values = text === process.env[option.envVar ?? ''] ? text.split(delimiter).filter(Boolean) : [text];
    return [...earlier, ...values.map(parse)];
  });
}

function namedFolder(text: string): NamedFolder {
  const [, name, directory] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (!name || !directory) throw new InvalidArgumentError('Give NAME=DIR.');
  return [name, directory];
}

function specialFolder(text: string): NamedFolder {
  const [written, directory] = namedFolder(text);
  const name = parseSpecialDirectory(written);
  if (!name) throw new InvalidArgumentError(`NAME is one of ${SPECIAL_DIRECTORY_NAMES.join(', ')}.`);
  return [name, directory];
}

function identityOption(part: keyof Identity, placeholder: string, description: string): Option {
  return setting(`--${part} <${placeholder}>`, description).argParser(
    checked((text) => {
      checkIdentityPart(part, text);
      return text;
    }),
  );
}

export function addHostOptions(command: Command): Command {
  return command
    .addOption(dataDirOption())
    .addOption(identityOption('role', 'name', 'the role (default: default)'))
    .addOption(setting('--csdef <file>', "a .csdef that declares the role's local resources"))
    .addOption(repeated('--local-resource <name=dir>', 'the folder of a local resource', namedFolder))
    .addOption(
      repeated(
        '--special-dir <name=dir>',
        `another folder for ${SPECIAL_DIRECTORY_NAMES.join(', ')}`,
        specialFolder,
      ),
    );
}

export function addAgentOptions(command: Command): Command {
  command
    .addOption(
      setting('--config <file>', 'the configuration (default: diagnostics.wadcfg here, else in bin)'),
    )
    .addOption(identityOption('deployment', 'id', 'the deployment (default: default)'))
    .addOption(identityOption('instance', 'id', 'the instance (default: the host name)'));
  addHostOptions(command)
    .addOption(
      setting('--partition-buckets <n>', "spread a fleet's rows over n partitions a minute").argParser(
        wholeNumber(1, 1000),
      ),
    )
    .addOption(
      setting('--shutdown-timeout <duration>', 'time for the last transfer (default: 8s)').argParser(
        durationMs,
      ),
    )
    .optionsGroup('Ways in, beside agent.sock in the data directory:')
    .addOption(setting('--listen <host:port>', 'serve HTTP here too').argParser(checked(parseHostAndPort)))
    .addOption(setting('--token-file <file>', 'the token that --listen asks for; needed beyond loopback'))
    .addOption(
      setting('--syslog <host:port>', 'take syslog over UDP and TCP, and log4net over UDP').argParser(
        checked(parseHostAndPort),
      ),
    )
    .addOption(
      setting('--group <name>', 'open the socket and the special directories to this group, or "auto"'),
    )
    .optionsGroup('What the control blob may ask for:')
    .addOption(repeated('--allow-dir <dir>', 'files under this folder', String))
    .addOption(
      setting('--max-quota <mb>', 'an overall quota up to this (default: 4096)').argParser(
        wholeNumber(1, 2 ** 31 - 1),
      ),
    )
    .addOption(switchSetting('--allow-security-channel', 'the Security event channel'));
  return addAccountOptions(command);
}

export function hostOptions(flags: HostFlags): HostOptions {
  return {
    dataDir: findDataDirectory(flags.dataDir),
    role: flags.role,
    csdef: flags.csdef,
    localResources: Object.fromEntries(flags.localResource ?? []),
    specialDirectories: Object.fromEntries(flags.specialDir ?? []),
  };
}

export function agentOptions(flags: AgentFlags): AgentOptions {
  const { listen, syslog, tokenFile, group, partitionBuckets, allowSecurityChannel } = flags;
  const token = process.env.MONAGENT_TOKEN || undefined;
  if (listen && !isLoopback(listen.host) && !token && !tokenFile) {
    throw new UsageError(
      `--listen ${listen.host} is open to the network, so it needs a token: give --token-file or set MONAGENT_TOKEN`,
    );
  }
  return {
    ...hostOptions(flags),
    ...{ listen, syslog, token, tokenFile, group, partitionBuckets, allowSecurityChannel },
    identity: {
      deployment: flags.deployment ?? 'default',
      role: flags.role ?? 'default',
      instance: flags.instance ?? hostname(),
    },
    account: accountOptions(flags),
    configFile: flags.config,
    allowedDirectories: flags.allowDir,
    maxQuotaInMB: flags.maxQuota,
    shutdownTimeoutMs: flags.shutdownTimeout,
  };
}
