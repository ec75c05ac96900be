import type {
  BlobHTTPHeaders,
  BlobRequestConditions,
  BlockBlobClient,
  ContainerClient,
} from '@azure/storage-blob';
import type { Clock } from '../support/clock.js';
import { earlierBlobName } from '../wad/blob-names.js';
import { StorageError, unlessStatus } from './failure.js';
import type { Storage } from './storage.js';

export interface Block {
  id: string;
  size: number;
}

export interface StoredBlob {
  /** Undefined while nothing is committed. */
  etag?: string;
  size: number;
  blocks: Block[];
  /** Blocks that an earlier attempt sent and did not commit. */
  staged: Block[];
  /** It was written in one request, so its one block cannot be part of a commit. */
  isWhole?: boolean;
  /** It is archived, or is not a block blob. */
  isOutOfReach?: boolean;
  isContainerMissing?: boolean;
}

/** One blob. Every write is conditional on the ETag that was read, or on there being no blob. */
export interface BlockBlob {
  readonly url: string;
  inspect(): Promise<StoredBlob>;
  /** Writes a new blob in one request, and notes the id that its bytes would have as a block. Resolves to the ETag. */
  create(id: string, bytes: Buffer): Promise<string>;
  /** Has storage replace the content with that of another blob, as it was found. Resolves to the new ETag. */
  copyFrom(source: BlockBlob, found: StoredBlob, etag: string | undefined): Promise<string>;
  stage(id: string, bytes: Buffer): Promise<void>;
  /** Resolves to the new ETag. With no blocks it empties the blob. */
  commit(blocks: readonly Block[], etag: string | undefined): Promise<string>;
  /** Copies the content to `<name>.<the time it was last written>`, and resolves to that name. It makes no second copy. */
  keepCopy(etag: string): Promise<string>;
}

const COPY_POLL_MS = 1000;
const UNWRITABLE = /^(BlobArchived|BlobBeingRehydrated|BlobImmutableDueTo\w+|InvalidBlobType)$/;

/** The blob's tier, policy or type forbids the change, and trying again will not help. */
export function isUnwritable(error: unknown): boolean {
  return error instanceof StorageError && UNWRITABLE.test(error.code ?? '');
}

const unlessChanged = (etag: string | undefined): BlobRequestConditions =>
  etag === undefined ? { ifNoneMatch: '*' } : { ifMatch: etag };

/** It stays with the account that was in use when it was opened. */
export class AzureBlockBlob implements BlockBlob {
  private readonly blob: BlockBlobClient;
  private isContainerMissing = false;

  constructor(
    private readonly storage: Storage,
    private readonly container: ContainerClient,
    private readonly name: string,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {
    this.blob = container.getBlockBlobClient(name);
  }

  get url(): string {
    return this.blob.url;
  }

  async inspect(): Promise<StoredBlob> {
    try {
      const list = await this.call((options) => this.blob.getBlockList('all', options));
      const [blocks = [], staged = []] = [list.committedBlocks, list.uncommittedBlocks].map((each) =>
        each?.map(({ name, size }) => ({ id: name, size })),
      );
      if (blocks.length > 0)
        return { etag: list.etag, size: blocks.reduce((sum, { size }) => sum + size, 0), blocks, staged };
      // The list does not tell a blob that was written whole from one that was never committed.
      const { etag, contentLength: size = 0, metadata } = (await this.properties(this.blob)) ?? {};
      const id = metadata?.blockid;
      return id
        ? { etag, size, blocks: [{ id, size }], staged, isWhole: true }
        : { etag, size, blocks, staged };
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      if (isUnwritable(error)) {
        const { etag, contentLength: size = 0 } = (await this.properties(this.blob)) ?? {};
        return { etag, size, blocks: [], staged: [], isOutOfReach: true };
      }
      if (error.status !== 404 && error.code !== 'ContainerBeingDeleted') throw error;
      this.isContainerMissing = error.code?.startsWith('Container') ?? false;
      return { size: 0, blocks: [], staged: [], isContainerMissing: this.isContainerMissing };
    }
  }

  async create(id: string, bytes: Buffer): Promise<string> {
    const settings = {
      conditions: unlessChanged(undefined),
      blobHTTPHeaders: this.headers,
      metadata: { blockid: id },
    };
    return (
      (await this.write((options) => this.blob.upload(bytes, bytes.length, { ...options, ...settings })))
        .etag ?? ''
    );
  }

  async copyFrom(source: BlockBlob, found: StoredBlob, etag: string | undefined): Promise<string> {
    const settings = { conditions: unlessChanged(etag), sourceConditions: { ifMatch: found.etag } };
    await this.write((options) => this.blob.beginCopyFromURL(source.url, { ...options, ...settings }));
    for (;;) {
      const copy = await this.properties(this.blob);
      if (copy?.copyStatus === 'success') return copy.etag ?? '';
      if (copy?.copyStatus !== 'pending') throw new StorageError({ status: 409, code: 'CopyFailed' });
      await this.clock.sleep(COPY_POLL_MS, this.signal);
    }
  }

  async stage(id: string, bytes: Buffer): Promise<void> {
    await this.write((options) => this.blob.stageBlock(id, bytes, bytes.length, options));
  }

  async commit(blocks: readonly Block[], etag: string | undefined): Promise<string> {
    const ids = blocks.map(({ id }) => id);
    const settings = { conditions: unlessChanged(etag), blobHTTPHeaders: this.headers };
    const reply = await this.write<{ etag?: string }>((options) =>
      ids.length > 0
        ? this.blob.commitBlockList(ids, { ...options, ...settings })
        : this.blob.upload('', 0, { ...options, ...settings }),
    );
    return reply.etag ?? '';
  }

  async keepCopy(etag: string): Promise<string> {
    const source = await this.call((options) =>
      this.blob.getProperties({ ...options, conditions: { ifMatch: etag } }),
    );
    const copyof = etag.replace(/\W/g, '');
    for (let timeMs = source.lastModified?.getTime() ?? this.clock.nowMs(), hasStarted = false; ;) {
      const name = earlierBlobName(this.name, timeMs);
      const target = this.container.getBlockBlobClient(name);
      const copy = await this.properties(target);
      if (copy && copy.metadata?.copyof !== copyof) {
        // Other content of the same second has that name.
        timeMs += 1000;
      } else if (copy?.copyStatus === 'success') {
        return name;
      } else if (copy?.copyStatus === 'pending') {
        await this.clock.sleep(COPY_POLL_MS, this.signal);
      } else if (hasStarted) {
        throw new StorageError({ status: 409, code: 'CopyFailed' });
      } else {
        const metadata = { ...source.metadata, copyof };
        const settings = {
          conditions: unlessChanged(copy?.etag),
          sourceConditions: { ifMatch: etag },
          metadata,
        };
        await this.call((options) => target.beginCopyFromURL(this.blob.url, { ...options, ...settings }));
        hasStarted = true;
      }
    }
  }

  private get headers(): BlobHTTPHeaders {
    return { blobContentType: /\.(log|txt)$/i.test(this.name) ? 'text/plain' : undefined };
  }

  private properties(
    blob: BlockBlobClient,
  ): Promise<Awaited<ReturnType<typeof blob.getProperties>> | undefined> {
    return unlessStatus(
      [404],
      this.call((options) => blob.getProperties(options)),
    );
  }

  /** A container that goes later makes the write fail, so that the next attempt starts from `inspect`. */
  private async write<T>(request: (options: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    if (this.isContainerMissing) await this.call((options) => this.container.createIfNotExists(options));
    this.isContainerMissing = false;
    return this.call(request);
  }

  private call<T>(request: (options: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    return this.storage.call(this.signal, request);
  }
}

export async function openBlockBlob(
  { storage, clock }: { storage: Storage; clock: Clock },
  container: string,
  name: string,
  signal: AbortSignal,
): Promise<BlockBlob> {
  return new AzureBlockBlob(storage, await storage.container(container), name, clock, signal);
}
