// Checks what an application passes to DiagnosticMonitor, and turns it into an agent's options.
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { findDataDirectory } from '../client/data-directory.js';
import { type Redaction, REDACTION_KINDS } from '../config/local/model.js';
import { type Configuration, DEFAULT_POLL_INTERVAL_SECONDS, LARGEST_NUMBER } from '../config/model.js';
import { readSettingsObject } from '../config/settings-values.js';
import { type AccountOptions, loadAccount } from '../daemon/account-source.js';
import type { AgentOptions } from '../daemon/options.js';
import { InputError } from '../support/errors.js';
import { parseHostAndPort } from '../support/network.js';
import { SPECIAL_DIRECTORY_NAMES } from '../wad/names.js';

/** Each is like the option of `monagent run` with the same name. */
export interface DiagnosticMonitorOptions {
  dataDir?: string;
  deployment?: string;
  role?: string;
  instance?: string;
  /** Where a setting is looked for when no environment variable has its name. */
  cscfg?: string;
  csdef?: string;
  /** Folders, by the resource's name. */
  localResources?: Record<string, string>;
  /** `HOST:PORT`. */
  listen?: string;
  syslog?: string;
  token?: string;
  shutdownTimeoutMs?: number;
  /** Gets each line of the agent's own log, which is otherwise only buffered. */
  writeLog?(this: void, line: string): void;
}

const EXAMPLE_RULE = "{ kind: 'preset', value: 'secrets' }";
const USUAL_CSCFG = 'ServiceConfiguration.cscfg';
// Shorter than a key, and without the characters of a SAS, so that a secret given by mistake is never repeated.
const SETTING_NAME = /^[\w.:-]{1,80}$/;

const fromEnvironment = (name: string): string | undefined => process.env[`MONAGENT_${name}`] || undefined;

export function agentOptionsFor(options: DiagnosticMonitorOptions): Omit<AgentOptions, 'account'> {
  const { csdef, localResources, token, shutdownTimeoutMs, writeLog } = options;
  const [listen, syslog] = [options.listen, options.syslog].map((address) =>
    address === undefined ? undefined : parseHostAndPort(String(address)),
  );
  const role = options.role ?? fromEnvironment('ROLE');
  return {
    ...{ csdef, localResources, token, shutdownTimeoutMs, writeLog, listen, syslog, role },
    dataDir: findDataDirectory(options.dataDir),
    identity: {
      deployment: options.deployment ?? fromEnvironment('DEPLOYMENT') ?? 'default',
      role: role ?? 'default',
      instance: options.instance ?? fromEnvironment('INSTANCE') ?? hostname(),
    },
  };
}

/** Throws InputError unless it leads to an account that can be used. */
export async function accountOptionsFor(
  account: string,
  options: DiagnosticMonitorOptions,
  allowInsecure: boolean,
): Promise<AccountOptions> {
  const insecureAdvice = 'set DiagnosticMonitor.allowInsecureRemoteConnections';
  const found = { ...findAccount(account, options), allowInsecure, insecureAdvice };
  await loadAccount(found);
  return found;
}

function findAccount(account: string, options: DiagnosticMonitorOptions): AccountOptions {
  if (typeof account !== 'string' || account.trim() === '')
    throw new InputError("the account is missing: give a connection string or a setting's name");
  if (!SETTING_NAME.test(account)) return { connectionString: account };
  const connectionString = process.env[account]?.trim();
  if (connectionString) return { connectionString };
  const cscfg = options.cscfg ?? fromEnvironment('CSCFG') ?? [USUAL_CSCFG].find((path) => existsSync(path));
  if (!cscfg)
    throw new InputError(
      `there is no setting ${account}: set that environment variable, or give the cscfg option`,
    );
  return { cscfg: resolve(cscfg), cscfgSetting: account, role: options.role ?? fromEnvironment('ROLE') };
}

/** A copy, so that later changes to the object do nothing. Throws InputError, which names the field. */
export function checkedConfiguration(given: Partial<Configuration>): Configuration {
  const { redactions, ...otherLocal } = given.local ?? {};
  if (Object.keys(otherLocal).length > 0)
    throw new InputError(
      'local settings other than redactions, such as tailed files, come only from diagnostics.wadcfg',
    );
  const settings = readSettingsObject(given);
  const { pollIntervalSeconds = DEFAULT_POLL_INTERVAL_SECONDS } = given;
  if (
    !Number.isInteger(pollIntervalSeconds) ||
    pollIntervalSeconds < 1 ||
    pollIntervalSeconds > LARGEST_NUMBER
  )
    throw new InputError('pollIntervalSeconds must be a whole number of seconds, 1 or more');
  // Only local configuration has these two, so the reader of settings leaves them out.
  settings.directories.sources.forEach((source, position) => {
    const { expandEnvironment, standsFor } = given.directories?.sources[position] ?? {};
    if (standsFor !== undefined && !SPECIAL_DIRECTORY_NAMES.includes(standsFor))
      throw new InputError(
        `directories.sources[${position}].standsFor must be one of ${SPECIAL_DIRECTORY_NAMES.join(', ')}`,
      );
    Object.assign(source, expandEnvironment && { expandEnvironment: true }, standsFor && { standsFor });
  });
  const local = redactions === undefined ? undefined : { redactions: checkedRedactions(redactions) };
  return { ...settings, pollIntervalSeconds, ...(local && { local }) };
}

function checkedRedactions(given: readonly Partial<Redaction>[]): Redaction[] {
  if (!Array.isArray(given)) throw new InputError(`local.redactions is a list, such as [${EXAMPLE_RULE}]`);
  return given.map((rule: Partial<Redaction> | undefined, position) => {
    const { kind, value } = rule ?? {};
    if (kind && REDACTION_KINDS.includes(kind) && typeof value === 'string') return { kind, value };
    throw new InputError(
      `local.redactions[${position}] needs a kind (${REDACTION_KINDS.join(', ')}) and a value, as in ${EXAMPLE_RULE}`,
    );
  });
}

/** Rejects with InputError for a rule that the agent could not use, and that would therefore stop all logs. */
export async function tryRedactions(rules: readonly Redaction[] = []): Promise<void> {
  if (rules.length === 0) return;
  const { Redactor } = await import('../lines/redactor.js');
  await Redactor.load(rules, (_rule, position) => `local.redactions[${position}]`);
}
