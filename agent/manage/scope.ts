import { type BlobFacts, listBlobs } from '../storage/blob-requests.js';
import { didYouMean } from '../support/suggest.js';
import { checkIdentity, type Identity, identityPath } from '../wad/identity.js';
import { CONTROL_CONTAINER } from '../wad/names.js';
import type { FleetContext } from './context.js';
import { FleetError } from './errors.js';

/** Narrows what is acted on. A part that is left out matches anything. */
export type Scope = Partial<Identity>;
export type Role = Pick<Identity, 'deployment' | 'role'>;

export interface ScopedBlob extends BlobFacts {
  identity: Identity;
  /** What follows the instance in its name. */
  below: string;
}

const PARTS = ['deployment', 'role', 'instance'] as const;

export function inScope(scope: Scope, subject: Scope): boolean {
  return PARTS.every((part) => scope[part] === undefined || scope[part] === subject[part]);
}

export function identityOf({ deployment, role, instance }: Identity): Identity {
  return { deployment, role, instance };
}

export function withoutRepeats(identities: readonly Identity[]): Identity[] {
  return [...new Map(identities.map((identity) => [identityPath(identity), identity])).values()];
}

export function rolePath({ deployment, role }: Role): string {
  return `${deployment}/${role}`;
}

export function groupByRole<T extends Role>(items: readonly T[]): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    if (!groups.get(rolePath(item))?.push(item)) groups.set(rolePath(item), [item]);
  }
  return [...groups.values()];
}

/** The blobs named `<root><deployment>/<role>/...` that are in scope. */
export async function* listScoped(
  { storage }: FleetContext,
  container: string,
  root: string,
  scope: Scope,
  signal?: AbortSignal,
): AsyncGenerator<ScopedBlob> {
  const given = PARTS.map((part) => scope[part]);
  const prefix = root + given.slice(0, [...given, undefined].indexOf(undefined)).join('/');
  for await (const blob of listBlobs(storage, container, prefix, signal)) {
    const [deployment = '', role = '', instance = '', ...rest] = blob.name.slice(root.length).split('/');
    const identity = { deployment, role, instance };
    if (inScope(scope, identity)) yield { ...blob, identity, below: rest.join('/') };
  }
}

/** The blobs that are named for an instance and nothing more, by the instance's path. */
export async function listInstanceBlobs(
  context: FleetContext,
  container: string,
  root: string,
  scope: Scope,
  signal?: AbortSignal,
): Promise<Map<string, ScopedBlob>> {
  const blobs = new Map<string, ScopedBlob>();
  for await (const blob of listScoped(context, container, root, scope, signal)) {
    const path = identityPath(blob.identity);
    if (blob.name === root + path && isUsable(blob.identity)) blobs.set(path, blob);
  }
  return blobs;
}

/** A stray blob, under a name that no agent can have, must not fail a command for the whole fleet. */
function isUsable(identity: Identity): boolean {
  try {
    checkIdentity(identity);
    return true;
  } catch {
    return false;
  }
}

/** Every instance that has a control blob, in name order. */
export async function listInstances(
  context: FleetContext,
  scope: Scope,
  signal?: AbortSignal,
): Promise<Identity[]> {
  const blobs = await listInstanceBlobs(context, CONTROL_CONTAINER, '', scope, signal);
  return [...blobs.values()].map(({ identity }) => identity).sort(byName);
}

export async function requireInstances(
  context: FleetContext,
  scope: Scope,
  signal?: AbortSignal,
): Promise<Identity[]> {
  const instances = await listInstances(context, scope, signal);
  if (instances.length === 0) throw await nothingMatches(context, scope, signal);
  return instances;
}

export async function nothingMatches(
  context: FleetContext,
  scope: Scope,
  signal?: AbortSignal,
): Promise<FleetError> {
  const all = await listInstances(context, {}, signal);
  if (all.length === 0) {
    const account = context.storage.account?.name;
    return new FleetError('not-found', `no agent has used the storage account ${account} yet.`);
  }
  const guesses = PARTS.map((part) => {
    const [given, known] = [scope[part], [...new Set(all.map((identity) => identity[part]))]];
    return given === undefined || known.includes(given) ? '' : didYouMean(given, known);
  });
  const pattern = PARTS.map((part) => scope[part] ?? '*').join('/');
  const advice = guesses.find(Boolean) ?? ' monagent instances lists them.';
  return new FleetError('not-found', `no instance matches ${pattern}.${advice}`);
}

const collator = new Intl.Collator('en', { numeric: true });

/** Web_IN_2 comes before Web_IN_10. */
export function byName(a: Identity, b: Identity): number {
  return PARTS.reduce((order, part) => order || collator.compare(a[part], b[part]), 0);
}
