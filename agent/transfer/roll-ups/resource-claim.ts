import { createHash } from 'node:crypto';
import { readDocumentBlob, writeDocumentBlob } from '../../storage/documents.js';
import { toStorageError } from '../../storage/failure.js';
import type { Storage } from '../../storage/storage.js';
import { type Identity, identityPath } from '../../wad/identity.js';
import { FLEET_CONTAINER } from '../../wad/names.js';

/**
 * Whether an instance's row keys must name it. WAD leaves that part out for a single machine, but a file that is
 * copied to several machines would then make them overwrite each other. So the first instance to claim such an ID,
 * in a blob, gets the plain keys.
 */
export async function isResourceShared(
  storage: Storage,
  resourceId: string,
  identity: Identity,
  signal: AbortSignal,
): Promise<boolean> {
  if (/\/(virtualMachineScaleSets|roles)\//i.test(resourceId) || !storage.account?.endpoints.blob)
    return true;
  const name = `resources/${createHash('sha256').update(resourceId).digest('hex')}`;
  const address = { container: FLEET_CONTAINER, name };
  const claim = JSON.stringify({ version: 1, resourceId, instance: identityPath(identity) });
  try {
    if (await writeDocumentBlob(storage, address, claim, 'create', signal)) return false;
    const read = await readDocumentBlob(storage, address, undefined, signal);
    return read.kind !== 'found' || String(read.bytes) !== claim;
  } catch (error) {
    // A credential for tables alone can claim nothing, and the longer keys are always safe.
    if (toStorageError(error).status === 403) return true;
    throw error;
  }
}
