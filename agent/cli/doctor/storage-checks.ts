import type { Plan } from '../../config/plan.js';
import { loadAccount } from '../../daemon/account-source.js';
import { scheduleOf } from '../../daemon/buffer-settings.js';
import type { AgentOptions } from '../../daemon/options.js';
import type { Account, Service } from '../../storage/account.js';
import { toStorageError } from '../../storage/failure.js';
import {
  measureClockSkewMs,
  probeBlobRead,
  probeBlobWrite,
  probeQueue,
  probeTable,
} from '../../storage/probes.js';
import { Storage } from '../../storage/storage.js';
import { formatDuration } from '../../support/duration.js';
import { errorMessage, withFullStop } from '../../support/errors.js';
import { capitalised } from '../../support/text.js';
import { BUFFER_NAMES, BUFFERS } from '../../wad/buffers.js';
import { CONTROL_CONTAINER, FLEET_CONTAINER } from '../../wad/names.js';
import type { Check } from './check.js';

interface Probe {
  subject: string;
  service: Service;
  /** What the agent has to be allowed, as in "it may ...". */
  action: string;
  sasPermissions: string;
  run(): Promise<void>;
}

const DEADLINE_MS = 10_000;
const SKEW_MS = { noticeable: 60_000, refused: 15 * 60_000 };

export async function checkStorage(options: AgentOptions, plan: Plan): Promise<Check[]> {
  const subject = 'Account';
  const remedy =
    'Set AZURE_STORAGE_CONNECTION_STRING, or give --connection-string-file, --cscfg or --account.';
  let account: Account | undefined;
  try {
    account = await loadAccount(options.account);
  } catch (error) {
    return [{ subject, result: 'failed', finding: withFullStop(errorMessage(error)), remedy }];
  }
  if (!account && isForSinksAlone(options, plan))
    return [{ subject, result: 'warning', finding: 'there is none, so records go only to sinks.', remedy }];
  if (!account)
    return [{ subject, result: 'failed', finding: 'there is none, so the agent could only buffer.', remedy }];

  const storage = new Storage(account, { deadlineMs: DEADLINE_MS });
  const signIn = { key: 'its key', sas: 'a SAS', entra: 'Entra' }[account.credential.kind];
  return Promise.all([
    Promise.resolve<Check>({ subject, result: 'ok', finding: `${account.name}, with ${signIn}.` }),
    checkClock(storage),
    ...probesFor(storage, plan).map((probe) => runProbe(probe, account)),
  ]);
}

async function checkClock(storage: Storage): Promise<Check> {
  const subject = 'Clock';
  const skewMs = await measureClockSkewMs(storage);
  if (skewMs === undefined) return { subject, result: 'skipped', finding: 'storage did not give its time.' };
  const size = Math.abs(skewMs);
  if (size < SKEW_MS.noticeable) return { subject, result: 'ok', finding: "within a minute of storage's." };
  return {
    subject,
    result: size < SKEW_MS.refused ? 'warning' : 'failed',
    finding: `${formatDuration(size / 1000)} ${skewMs > 0 ? 'ahead of' : 'behind'} storage's. Rows get the wrong time, and past 15m storage refuses the key.`,
    remedy: 'Turn on time synchronisation: timedatectl set-ntp true, or w32tm /resync.',
  };
}

function probesFor(storage: Storage, { configuration, directories }: Plan): Probe[] {
  const blobs = (name: string, action: 'read' | 'write'): Probe => ({
    subject: `Container ${name}`,
    service: 'blob',
    action: `${action} blobs`,
    sasPermissions: action === 'read' ? 'read' : 'create and write',
    run: () => (action === 'read' ? probeBlobRead : probeBlobWrite)(storage, name),
  });
  const containers = new Set([
    CONTROL_CONTAINER,
    FLEET_CONTAINER,
    ...directories.map(({ container }) => container),
  ]);
  // Any buffer can be asked for on demand, so every table counts.
  const tables = BUFFER_NAMES.map(
    (name) => (name === 'logs' && configuration.logs.tableName) || BUFFERS[name].table,
  );
  return [
    ...[...containers].flatMap((name) => [blobs(name, 'read'), blobs(name, 'write')]),
    ...tables.map((name): Probe => ({
      subject: `Table ${name}`,
      service: 'table',
      action: 'write rows',
      sasPermissions: 'add and update (and write, to create the table)',
      run: () => probeTable(storage, name),
    })),
    {
      subject: 'Queues',
      service: 'queue',
      action: 'announce transfers',
      sasPermissions: 'add',
      run: () => probeQueue(storage),
    },
  ];
}

async function runProbe(probe: Probe, { credential }: Account): Promise<Check> {
  const { subject, service, action, sasPermissions } = probe;
  try {
    await probe.run();
    return { subject, result: 'ok', finding: `may ${action}.` };
  } catch (cause) {
    const { isAboutCredential, message } = toStorageError(cause);
    const role = `Storage ${capitalised(service)} Data Contributor`;
    const remedies = {
      key: "Copy the account's current key.",
      sas: `Issue a SAS that has not expired, with ${sasPermissions} permission for the ${service} service.`,
      entra: `Give this identity the role ${role} on the account. It can take 30 minutes to apply.`,
    };
    // Any other failure says what to do by itself.
    const remedy = isAboutCredential ? remedies[credential.kind] : undefined;
    return {
      subject,
      result: 'failed',
      finding: `cannot ${action}: ${remedy ? message.split('. ')[0] : message}.`,
      remedy,
    };
  }
}

function isForSinksAlone({ account }: AgentOptions, { configuration }: Plan): boolean {
  const { sinks, metrics } = configuration.local ?? {};
  return (
    sinks !== undefined &&
    !metrics &&
    BUFFER_NAMES.every((name) => scheduleOf(configuration, name, account).periodMs === 0)
  );
}
