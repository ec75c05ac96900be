import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readDocument } from '../../folders/document.js';
import { checkChange, editedValues } from '../../manage/configuration/apply-change.js';
import {
  type ChangeResult,
  type ConfigurationChange,
  type Fleet,
  FleetError,
  type InstanceDifferences,
  parseSettings,
  type Settings,
} from '../../manage/index.js';
import { identityOf, nothingMatches, rolePath } from '../../manage/scope.js';
import { formatDuration } from '../../support/duration.js';
import { inFile, quote } from '../../support/errors.js';
import { identityPath } from '../../wad/identity.js';
import { explain } from '../explanation.js';
import type { FleetFlags } from '../fleet-options.js';
import { UsageError } from '../options.js';
import { noteWarnings, refuseWarnings } from '../file-warnings.js';
import { note, print, printJson } from '../output.js';
import { asUsage, openFleet, scopeOf } from './session.js';
import { describeDifference, plural, withProgress } from './terminal.js';

export interface ChangeFlags extends FleetFlags {
  for?: number;
  dryRun?: boolean;
  strict?: boolean;
  create?: boolean;
}

export async function getConfiguration(flags: FleetFlags): Promise<void> {
  const { configuration, exceptions } = await (await openFleet(flags)).getConfiguration(scopeOf(flags));
  if (flags.json) printJson({ ...configuration, warnings: [] });
  else print(...explain(configuration));
  if (exceptions.length > 0)
    note('', 'These instances have something else:', ...exceptions.flatMap(describeInstance));
}

export async function setConfiguration(words: string[], flags: ChangeFlags): Promise<void> {
  const [first = ''] = words;
  const isFile = words.length === 1 && (!first.includes('=') || existsSync(first));
  const change = isFile ? { settings: await readSettings(first, flags.strict) } : readAssignments(words);
  await applyChange(await openFleet(flags), change, flags);
}

export async function editConfiguration(flags: ChangeFlags): Promise<void> {
  const fleet = await openFleet(flags);
  const { configuration } = await fleet.getConfiguration(scopeOf(flags));
  const { pollIntervalSeconds, ...basedOn } = configuration;
  const folder = await mkdtemp(join(tmpdir(), 'monagent-edit-'));
  const path = join(folder, 'configuration.json');
  await writeFile(path, `${JSON.stringify(basedOn, undefined, 2)}\n`);
  let isWorthKeeping = true;
  try {
    await runEditor(path);
    const settings = await readSettings(path, flags.strict);
    const values = editedValues(basedOn, settings);
    const isEdited = Object.keys(values).length > 0;
    if (!isEdited) note('Nothing was changed.');
    // The instances of a role may have had other values all along, which is no conflict.
    else await applyChange(fleet, flags.instance ? { settings, basedOn } : { values }, flags);
    isWorthKeeping = isEdited && Boolean(flags.dryRun || process.exitCode);
  } finally {
    if (isWorthKeeping) note(`Your edit is kept in ${path}, which monagent config set takes.`);
    else await rm(folder, { recursive: true, force: true });
  }
}

export async function diffConfiguration(file: string | undefined, flags: FleetFlags): Promise<void> {
  const settings = file === undefined ? undefined : await readSettings(file);
  const [fleet, scope] = [await openFleet(flags), scopeOf(flags)];
  const all: InstanceDifferences[] = settings
    ? await fleet.compareConfiguration(scope, settings)
    : (await fleet.instances(scope)).map((instance) => ({
        ...identityOf(instance),
        differences: instance.drift,
      }));
  if (all.length === 0) throw await nothingMatches(fleet, scope);
  const differing = all.filter(({ differences, error }) => differences.length > 0 || error);
  if (flags.json) return printJson(all);
  print(...differing.flatMap(describeInstance));
  const other = file === undefined ? "their role (role's value -> own)" : `${file} (own value -> the file's)`;
  note(`${differing.length} of ${plural(all.length, 'instance')} differ from ${other}.`);
}

export async function resetConfiguration(flags: ChangeFlags): Promise<void> {
  const fleet = await openFleet(flags);
  const results = await withProgress('instances', (onProgress) =>
    fleet.resetConfiguration(scopeOf(flags), { dryRun: flags.dryRun, onProgress }),
  );
  report(results, flags, 'reset');
}

async function applyChange(fleet: Fleet, change: ConfigurationChange, flags: ChangeFlags): Promise<void> {
  const { dryRun, create, for: forMs } = flags;
  const results = await withProgress('instances', (onProgress) =>
    fleet.setConfiguration(scopeOf(flags), change, { dryRun, create, forMs, onProgress }),
  ).catch((error: unknown) => {
    if (!(error instanceof FleetError && error.code === 'not-found')) throw error;
    throw new FleetError(error.code, `${error.message} For one that has yet to start, add --create.`);
  });
  report(results, flags, 'changed');
}

function report(results: readonly ChangeResult[], flags: ChangeFlags, verb: 'changed' | 'reset'): void {
  const words = {
    changed: flags.dryRun ? `would be ${verb}` : verb,
    unchanged: 'unchanged',
    failed: 'FAILED',
  };
  if (flags.json) printJson(results);
  else {
    for (const { instance, outcome, differences, message, ...role } of results) {
      const name = instance === null ? `${rolePath(role)} (template)` : `${rolePath(role)}/${instance}`;
      print(
        `${name}: ${words[outcome]}${message ? `: ${message}` : ''}`,
        ...differences.map((each) => `  ${describeDifference(each)}`),
      );
    }
  }
  const instances = results.filter(({ instance }) => instance !== null);
  const changed = instances.filter(({ outcome }) => outcome === 'changed').length;
  const failed = results.filter(({ outcome }) => outcome === 'failed').length;
  const until = flags.for ? `, and takes it back in ${formatDuration(flags.for / 1000)}` : '';
  const next = flags.dryRun
    ? ' This was a dry run.'
    : changed > 0
      ? ` Each follows at its next poll${until}.`
      : '';
  note(
    `${changed.toLocaleString('en-US')} of ${plural(instances.length, 'instance')} ${words.changed}${failed > 0 ? `; ${failed} failed` : ''}.${next}`,
  );
  if (failed > 0) process.exitCode = 1;
}

function describeInstance(instance: InstanceDifferences): string[] {
  const details = instance.error ? [instance.error] : instance.differences.map(describeDifference);
  return [identityPath(instance), ...details.map((line) => `  ${line}`)];
}

async function readSettings(path: string, isStrict = false): Promise<Settings> {
  const { settings, warnings } = await inFile(path, async () => parseSettings(await readDocument(path)));
  noteWarnings(path, warnings);
  if (isStrict) refuseWarnings(path, warnings);
  return settings;
}

function readAssignments(words: readonly string[]): ConfigurationChange {
  const entries = words.map((word): [string, string] => {
    const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(word) ?? [];
    if (!key) throw new UsageError(`${quote(word)} is not KEY=VALUE. Give either one file or some of those`);
    return [key.trim(), value];
  });
  const change = { values: Object.fromEntries(entries) };
  asUsage(() => checkChange(change));
  return change;
}

async function runEditor(path: string): Promise<void> {
  const isWindows = process.platform === 'win32';
  const editor = process.env.VISUAL || process.env.EDITOR || (isWindows ? 'notepad' : 'vi');
  // The editor is a command line, as git takes it. The path stays out of the shell's reach.
  const child = spawn(`${editor} ${isWindows ? '"%MONAGENT_EDITED%"' : '"$MONAGENT_EDITED"'}`, {
    shell: true,
    stdio: 'inherit',
    env: { ...process.env, MONAGENT_EDITED: path },
  });
  const [code] = (await once(child, 'exit')) as [number | null];
  if (code !== 0)
    throw new Error(
      `the editor ${quote(editor)} failed, so nothing is changed. Set EDITOR to choose another`,
    );
}
