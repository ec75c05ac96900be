import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { writeHeapSnapshot } from 'node:v8';
import { findDataDirectory } from '../client/data-directory.js';
import { hosted } from '../client/hosted-agent.js';
import { ownSpecialDirectory } from '../config/host.js';

interface Report {
  header?: { commandLine?: string[] };
  environmentVariables?: unknown;
}

// An application that handles its uncaught exceptions lives on, and could fill the disk.
const MOST_DUMPS = 3;
const FILE_MODE = 0o640;

let collection: { folder(): string; isFull: boolean } | undefined;
let dumps = 0;

/** Writes a dump when this process crashes. A small one is Node's diagnostic report; a full one adds a heap snapshot. */
export const CrashDumps = {
  /** Into the agent's CrashDumps directory. */
  enableCollection(full = false): void {
    const found = findDataDirectory(hosted.agent?.dataDir);
    // It may be enabled before the monitor has started.
    enable(() => ownSpecialDirectory(hosted.agent?.dataDir ?? found, 'CrashDumps'), full);
  },

  enableCollectionToDirectory(directory: string, full = false): void {
    const folder = resolve(directory);
    mkdirSync(folder, { recursive: true });
    enable(() => folder, full);
  },
};

function enable(folder: () => string, isFull: boolean): void {
  // A monitor leaves the crash, its message and its exit status as they were.
  if (!collection) process.on('uncaughtExceptionMonitor', dump);
  collection = { folder, isFull };
  // Without the first, a report looks up the name of every peer. Node 20 does not know the second.
  Object.assign(process.report, { excludeNetwork: true, excludeEnv: true });
  quietly(() => collectFatalReports(folder()));
}

function dump(error: unknown): void {
  if (!collection || ++dumps > MOST_DUMPS) return;
  const [folder, isFull] = [collection.folder(), collection.isFull];
  const name = `${new Date().toISOString().replace(/[-:]/g, '')}.${process.pid}.${dumps}`;
  quietly(() => {
    const report = process.report.getReport(error instanceof Error ? error : new Error(String(error)));
    publishReport(folder, `report.${name}.json`, report);
  });
  if (!isFull) return;
  quietly(() =>
    publish(folder, `heap.${name}.heapsnapshot`, (path) => {
      writeFileSync(path, '', { mode: FILE_MODE });
      writeHeapSnapshot(path);
    }),
  );
}

/**
 * No script runs after a fatal error, such as running out of memory. Node writes that report itself, secrets and all,
 * so it goes to a private folder that is not uploaded, and the next process moves it.
 */
function collectFatalReports(folder: string): void {
  const owner = process.getuid?.();
  const id = createHash('sha256').update(`${owner} ${folder}`).digest('hex').slice(0, 16);
  const pending = join(tmpdir(), `monagent-reports-${id}`);
  mkdirSync(pending, { recursive: true, mode: 0o700 });
  const stats = lstatSync(pending);
  if (owner !== undefined && (!stats.isDirectory() || stats.uid !== owner || stats.mode & 0o077)) return;
  Object.assign(process.report, { directory: pending, reportOnFatalError: true });
  for (const name of readdirSync(pending)) {
    quietly(() => {
      publishReport(folder, name, JSON.parse(readFileSync(join(pending, name), 'utf8')) as Report);
      rmSync(join(pending, name));
    });
  }
}

/** The environment and the arguments are where secrets are passed. */
function publishReport(folder: string, name: string, { environmentVariables, ...report }: Report): void {
  report.header?.commandLine?.splice(1);
  publish(folder, name, (path) =>
    writeFileSync(path, JSON.stringify(report, undefined, 2), { mode: FILE_MODE }),
  );
}

/** A dump gets its name only once it is complete. */
function publish(folder: string, name: string, write: (path: string) => void): void {
  const partial = join(folder, `${name}.partial`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  try {
    write(partial);
    renameSync(partial, join(folder, name));
  } finally {
    rmSync(partial, { force: true });
  }
}

function quietly(work: () => void): void {
  try {
    work();
  } catch {
    // A dump that fails must not take the place of the crash that it is about.
  }
}
