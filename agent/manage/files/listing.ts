import { posix } from 'node:path';
import { matchesWildcards } from '../../folders/glob.js';
import { readBlob } from '../../storage/blob-requests.js';
import { unlessStatus } from '../../storage/failure.js';
import { InputError, quote } from '../../support/errors.js';
import { withoutEarlierMark } from '../../wad/blob-names.js';
import { type Identity, identityPath } from '../../wad/identity.js';
import { CONTROL_CONTAINER, FLEET_CONTAINER, isContainerName, SPECIAL_DIRECTORIES } from '../../wad/names.js';
import type { TimeRange } from '../../wad/on-demand.js';
import { ticksFromMs } from '../../wad/ticks.js';
import { type Period, readContainerName, readPeriod } from '../arguments.js';
import { type Abortable, fanOut, type FleetContext, sharedSignal } from '../context.js';
import { controlAddress, readControlBlob } from '../control-blobs.js';
import { text } from '../reading/rows.js';
import { TableSource } from '../reading/table-source.js';
import { listInstances, listScoped, type Scope } from '../scope.js';

/** The period is that of each file's last upload. Here it has no beginning by default. */
export interface FileQuery extends Scope, Period, Abortable {
  container?: string;
  /** The path or its last part, in any case, with `*` for anything and `?` for one character. */
  pattern?: string;
}

export interface FileAddress {
  container: string;
  /** `<deployment>/<role>/<instance>/<path>` */
  blobName: string;
}

export interface UploadedFile extends Identity, FileAddress {
  /** Below the watched directory. */
  path: string;
  bytes: number;
  uploadedAt: string;
}

const MOST_ROWS_SEARCHED = 10_000;
const BEGINNING = '0001-01-01';

export function holdsUploads(container: string): boolean {
  return isContainerName(container) && container !== CONTROL_CONTAINER && container !== FLEET_CONTAINER;
}

/** The containers that agents upload to, each with the paths of the instances that are known to use it. */
type Destinations = Map<string, Set<string>>;

const DEFAULT_CONTAINERS: string[] = Object.values(SPECIAL_DIRECTORIES).map(({ container }) => container);

/** A default container is the agents' alone. Any other may also hold an application's blobs, under names of any shape. */
function isDestination(known: Destinations, container: string, identity: Identity): boolean {
  return DEFAULT_CONTAINERS.includes(container) || Boolean(known.get(container)?.has(identityPath(identity)));
}

/**
 * By container, then by name. With `onlyKnown`, a blob is left out unless its instance is known to upload to that
 * container. That is for a reader who does not hold the account's secret.
 */
export async function* listFiles(
  context: FleetContext,
  query: FileQuery,
  { onlyKnown = false } = {},
): AsyncGenerator<UploadedFile> {
  const signal = sharedSignal(query.signal);
  const range = readPeriod({ from: query.from ?? BEGINNING, to: query.to }, context.clock.nowMs());
  const pattern = query.pattern ?? '*';
  const known: Destinations = new Map(
    query.container ? [[readContainerName(query.container), new Set()]] : [],
  );
  if (!query.container) {
    await addConfigured(known, context, query, signal);
    await addRecorded(known, context, query, range, signal);
  }
  for (const container of [...known.keys()].filter(holdsUploads).sort()) {
    for await (const { identity, below: path, name, bytes, modifiedMs } of listScoped(
      context,
      container,
      '',
      query,
      signal,
    )) {
      const time = ticksFromMs(modifiedMs);
      if (!path || time < range.from || time > range.to) continue;
      if (onlyKnown && !isDestination(known, container, identity)) continue;
      // What a replaced file held before goes with the file.
      const names = [path, posix.basename(path), name].flatMap((each) => [each, withoutEarlierMark(each)]);
      if (!names.some((each) => matchesWildcards(pattern, each))) continue;
      yield {
        ...identity,
        container,
        path,
        blobName: name,
        bytes,
        uploadedAt: new Date(modifiedMs).toISOString(),
      };
    }
  }
}

function notUploaded({ container, blobName }: FileAddress): InputError {
  return new InputError(`${quote(`${container}/${blobName}`)} is not a file that an agent uploaded`);
}

export function readFile(
  { storage }: FleetContext,
  file: FileAddress,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  if (!holdsUploads(file.container) || file.blobName.split('/').length < 4) throw notUploaded(file);
  return readBlob(storage, { container: file.container, name: file.blobName }, signal);
}

/** As `readFile`, but only for a blob whose instance is known to upload to its container. */
export async function* readKnownFile(
  context: FleetContext,
  file: FileAddress,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const content = readFile(context, file, signal);
  const [deployment = '', role = '', instance = ''] = file.blobName.split('/');
  const identity = { deployment, role, instance };
  const known: Destinations = new Map();
  const isKnown = (): boolean => isDestination(known, file.container, identity);
  if (!isKnown()) await addConfigured(known, context, identity, signal);
  if (!isKnown())
    await addRecorded(
      known,
      context,
      identity,
      readPeriod({ from: BEGINNING }, context.clock.nowMs()),
      signal,
    );
  if (!isKnown()) throw notUploaded(file);
  yield* content;
}

/** The default containers, and those that the control blobs name now. */
export async function configuredContainers(
  context: FleetContext,
  scope: Scope,
  signal: AbortSignal,
): Promise<Set<string>> {
  const known: Destinations = new Map();
  await addConfigured(known, context, scope, signal);
  return new Set(known.keys());
}

function add(known: Destinations, container: string, identity: Identity): void {
  known.set(container, (known.get(container) ?? new Set<string>()).add(identityPath(identity)));
}

async function addConfigured(
  known: Destinations,
  context: FleetContext,
  scope: Scope,
  signal: AbortSignal,
): Promise<void> {
  for (const container of DEFAULT_CONTAINERS) known.set(container, new Set());
  const read = async (): Promise<void> => {
    await fanOut(await listInstances(context, scope, signal), { signal }, async (identity) => {
      const blob = await readControlBlob(context, controlAddress(identity), signal);
      const sources = blob.kind === 'found' ? blob.document.settings?.directories.sources : undefined;
      for (const { container } of sources ?? []) add(known, container, identity);
    });
  };
  await unlessStatus([403], read());
}

/** Adds where the oldest uploads in the range went, by the rows that they left in their table. */
async function addRecorded(
  known: Destinations,
  context: FleetContext,
  { deployment, role, instance }: Scope,
  range: TimeRange,
  signal: AbortSignal,
): Promise<void> {
  const read = async (): Promise<void> => {
    const columns = ['PartitionKey', 'Container', 'DeploymentId', 'Role', 'RoleInstance'];
    const source = new TableSource(context, { deployment, role, instance, buffer: 'directories', columns });
    let searched = 0;
    for await (const { entities } of source.read(range, signal)) {
      for (const { Container, DeploymentId, Role, RoleInstance } of entities)
        add(known, text(Container), {
          deployment: text(DeploymentId),
          role: text(Role),
          instance: text(RoleInstance),
        });
      if ((searched += entities.length) >= MOST_ROWS_SEARCHED) return;
    }
  };
  if (context.storage.account?.endpoints.table) await unlessStatus([403], read());
}
