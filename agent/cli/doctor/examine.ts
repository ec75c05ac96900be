import { constants, existsSync } from 'node:fs';
import { access, readdir, stat, statfs } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { SinkSecrets } from '../../config/local/sinks.js';
import { defaultConfiguration } from '../../config/model.js';
import { makePlan, type Plan } from '../../config/plan.js';
import { refuseAnotherUsers } from '../../daemon/claimed-directory.js';
import { groupAccess } from '../../daemon/group-access.js';
import { describeHost } from '../../daemon/host-setup.js';
import { configurationPaths } from '../../daemon/control/local-configuration.js';
import type { AgentOptions } from '../../daemon/options.js';
import { validateFile } from '../validate/validation.js';
import { formatBytes, MIB } from '../../support/bytes.js';
import { errorCode, errorMessage, InputError, withFullStop, whyUnwritable } from '../../support/errors.js';
import { dataPaths } from '../../wad/data-paths.js';
import type { Check } from './check.js';
import { checkSinks } from './sink-checks.js';
import { checkStorage } from './storage-checks.js';

const LEAST_FREE_BYTES = 16 * MIB;

/** Looks at all that `run` would need with these options. It changes nothing on this host. */
export async function examine(options: AgentOptions): Promise<Check[]> {
  const { checks, plan, secrets = new Map<string, string>() } = await checkConfiguration(options);
  return [
    ...checks,
    ...(await checkStart(options)),
    ...(await checkDirectories(plan)),
    await checkDisk(options.dataDir, plan),
    ...(await checkStorage(options, plan)),
    ...(await checkSinks(options, plan, secrets)),
  ];
}

async function checkConfiguration(
  options: AgentOptions,
): Promise<{ checks: Check[]; plan: Plan; secrets?: SinkSecrets }> {
  const subject = 'Configuration';
  const paths = configurationPaths(options.configFile);
  const path = options.configFile ?? paths.find((each) => existsSync(each));
  const withDefaults = async (check: Omit<Check, 'subject'>): Promise<{ checks: Check[]; plan: Plan }> => {
    const host = await describeHost({ ...options, csdef: undefined });
    const plan = makePlan({ source: 'default', configuration: defaultConfiguration() }, undefined, host);
    return { checks: [{ subject, ...check }], plan };
  };
  if (path === undefined) {
    const finding = `there is no ${paths[0]}, so nothing is transferred on a schedule.`;
    return withDefaults({ result: 'warning', finding, remedy: 'Create it, or give --config.' });
  }
  try {
    const file = await validateFile(path, options);
    if (file.kind !== 'configuration')
      throw new InputError(`${path} is a .${file.kind}, which goes with --${file.kind}`);
    const checks = file.warnings.map(({ line, message }): Check => ({
      subject,
      result: 'warning',
      finding: `${path}:${line}: ${message}`,
    }));
    return {
      checks: checks.length > 0 ? checks : [{ subject, result: 'ok', finding: `${path} is valid.` }],
      plan: file.plan,
      secrets: file.secrets,
    };
  } catch (error) {
    const remedy = 'Mend the file, and check it with monagent validate.';
    return withDefaults({ result: 'failed', finding: withFullStop(errorMessage(error)), remedy });
  }
}

/** What would end `run` before it has started. */
async function checkStart(options: AgentOptions): Promise<Check[]> {
  const { dataDir, group } = options;
  const outcomes = await Promise.allSettled([
    describeHost(options),
    groupAccess(dataDir, group),
    refuseAnotherUsers(dataDir),
  ]);
  return outcomes
    .filter((outcome) => outcome.status === 'rejected')
    .map(({ reason }) => ({
      subject: 'Start',
      result: 'failed',
      finding: withFullStop(errorMessage(reason)),
    }));
}

/** One that does not exist is no fault: it is watched for. */
async function checkDirectories({ directories }: Plan): Promise<Check[]> {
  const checks: Check[] = [];
  for (const { path } of directories) {
    await access(path, constants.R_OK | constants.X_OK).catch((error: unknown) => {
      if (errorCode(error) === 'ENOENT') return;
      const finding = `${path} cannot be read (${errorCode(error)}).`;
      checks.push({
        subject: 'Directory',
        result: 'failed',
        finding,
        remedy: "Let the agent's user read that folder.",
      });
    });
  }
  return checks;
}

async function checkDisk(dataDir: string, { configuration }: Plan): Promise<Check> {
  const subject = 'Disk';
  let folder = dataDir;
  while (!existsSync(folder) && folder !== dirname(folder)) folder = dirname(folder);
  try {
    await access(join(folder, '/'), constants.W_OK | constants.X_OK);
  } catch (error) {
    const remedy = `${whyUnwritable(error) ?? "Run doctor as the agent's user, or give a --data-dir that it can write"}.`;
    return {
      subject,
      result: 'failed',
      finding: `${folder} cannot be written (${errorCode(error)}).`,
      remedy,
    };
  }
  const { bavail, bsize } = await statfs(folder);
  const [free, quota] = [bavail * bsize, configuration.overallQuotaInMB * MIB];
  const finding = `${dataDir} has ${formatBytes(free)} free, for a quota of ${formatBytes(quota)}.`;
  if (free < LEAST_FREE_BYTES)
    return { subject, result: 'failed', finding, remedy: 'Free some space, or move --data-dir.' };
  if (free >= quota || free + (await bytesUnder(dataPaths.buffer(dataDir, ''))) >= quota)
    return { subject, result: 'ok', finding };
  return {
    subject,
    result: 'warning',
    finding,
    remedy: 'Lower overallQuotaInMB or free some space, or the buffers can fill the disk.',
  };
}

async function bytesUnder(folder: string): Promise<number> {
  const names = await readdir(folder, { recursive: true }).catch(() => []);
  const sizes = await Promise.all(
    names.map((name) =>
      stat(join(folder, name)).then(
        ({ size }) => size,
        () => 0,
      ),
    ),
  );
  return sizes.reduce((sum, size) => sum + size, 0);
}
