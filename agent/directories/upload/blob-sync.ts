// A block's id is its offset and a hash of its bytes, so a blob's block list says exactly what the blob holds.
// Whether a file continues its blob is decided from that alone: no local state can be wrong about it.
import { createHash } from 'node:crypto';
import type { OpenedFile } from '../../folders/folder.js';
import type { Block, BlockBlob, StoredBlob } from '../../storage/block-blob.js';
import { KIB, MIB } from '../../support/bytes.js';

export interface BlockLimits {
  /** Small enough to meet a request's deadline on a slow line. It doubles for a file that needs it. */
  blockBytes: number;
  largestBlockBytes: number;
  /** Together these two stay under the service's 50,000. */
  mostFullBlocks: number;
  mostExtraBlocks: number;
}

export const BLOCK_LIMITS: BlockLimits = {
  blockBytes: MIB,
  largestBlockBytes: 8 * MIB,
  mostFullBlocks: 20_000,
  mostExtraBlocks: 500,
};

/** The blocks are with the service, and committing them makes the blob equal to the file. */
export interface Staged {
  blocks: Block[];
  etag: string | undefined;
}

/** How a file takes turns with the others. Each of these throws when the upload should be given up. */
export interface Pace {
  withRoom<T>(bytes: number, use: (room: Buffer) => Promise<T>): Promise<T>;
  send<T>(bytes: number, request: () => Promise<T>): Promise<T>;
}

const ID_BYTES = { offset: 6, hash: 18 };
const ID_LENGTH = ((ID_BYTES.offset + ID_BYTES.hash) * 4) / 3;
const SAMPLE_BYTES = 64 * KIB;

function blockId(offset: number, bytes: Buffer): string {
  const id = Buffer.alloc(ID_BYTES.offset + ID_BYTES.hash);
  id.writeUIntBE(offset, 0, ID_BYTES.offset);
  createHash('sha256').update(bytes).digest().copy(id, ID_BYTES.offset);
  return id.toString('base64');
}

const sizeOf = (blocks: readonly Block[]): number => blocks.reduce((sum, { size }) => sum + size, 0);

/** Equal for equal content in equal blocks. */
export function digestOf(blocks: readonly Block[]): string {
  return blocks.reduce((hash, { id }) => hash.update(id), createHash('sha256')).digest('base64url');
}

/** Sends what a blob lacks of one file, a block at a time. */
export class BlobSync {
  private readonly size: number;
  private readonly blockBytes: number;

  constructor(
    private readonly file: OpenedFile,
    private readonly blob: BlockBlob,
    private readonly pace: Pace,
    private readonly limits = BLOCK_LIMITS,
  ) {
    this.size = file.version.size;
    this.blockBytes = limits.blockBytes;
    while (this.size > this.blockBytes * limits.mostFullBlocks && this.blockBytes < limits.largestBlockBytes)
      this.blockBytes *= 2;
  }

  /** Whether the file begins with all that the blob holds. With `hasOnlyGrown`, just the blob's two ends are compared. */
  async continues({ blocks, size }: StoredBlob, hasOnlyGrown: boolean): Promise<boolean> {
    const isSampled = hasOnlyGrown && this.reusable(blocks).length === blocks.length;
    return sizeOf(blocks) === size && this.holds(blocks, isSampled);
  }

  /** Undefined when the file was cut short meanwhile. */
  async stage(stored: StoredBlob, continues: boolean): Promise<Staged | undefined> {
    let { etag } = stored;
    const known = [...(stored.isWhole ? [] : stored.blocks), ...stored.staged];
    // The ids of a blob have one length, so another program's blocks have to go first.
    const isForeign = known.some(({ id }) => id.length !== ID_LENGTH);
    if (isForeign) etag = await this.blob.commit([], etag);
    const present = new Set(isForeign ? [] : known.map(({ id }) => id));

    const blocks = continues && !isForeign && !stored.isWhole ? [...this.reusable(stored.blocks)] : [];
    for (let offset = sizeOf(blocks); offset < this.size; offset += this.blockBytes) {
      const block = await this.withBytes(
        offset,
        Math.min(this.blockBytes, this.size - offset),
        async (bytes) => {
          const id = blockId(offset, bytes);
          if (!present.has(id)) await this.pace.send(bytes.length, () => this.blob.stage(id, bytes));
          return { id, size: bytes.length };
        },
      );
      if (!block) return undefined;
      blocks.push(block);
    }
    // Had the file been truncated and regrown meanwhile, the new bytes would not belong after the old.
    if (continues && !(await this.holds(stored.blocks, true))) return undefined;
    return { blocks, etag };
  }

  /** For a file that is small enough to go in one request. Undefined when it was cut short. */
  readWhole(): Promise<{ block: Block; bytes: Buffer } | undefined> {
    return this.withBytes(0, this.size, (bytes) => ({
      block: { id: blockId(0, bytes), size: bytes.length },
      bytes: Buffer.from(bytes),
    }));
  }

  /** Each transfer adds a short block. When there are too many, all from the first of them on are written again. */
  private reusable(blocks: Block[]): Block[] {
    const extra = blocks.length - Math.floor(sizeOf(blocks) / this.blockBytes);
    if (extra < this.limits.mostExtraBlocks) return blocks;
    return blocks.slice(
      0,
      blocks.findIndex(({ size }) => size < this.blockBytes),
    );
  }

  /** Whether the file begins with these blocks. */
  private async holds(blocks: readonly Block[], onlyAtEnds: boolean): Promise<boolean> {
    const total = sizeOf(blocks);
    if (total > this.size) return false;
    let offset = 0;
    for (const { id, size } of blocks) {
      if (!onlyAtEnds || offset < SAMPLE_BYTES || offset + size > total - SAMPLE_BYTES) {
        if (size > this.limits.largestBlockBytes) return false;
        if ((await this.withBytes(offset, size, (bytes) => blockId(offset, bytes))) !== id) return false;
      }
      offset += size;
    }
    return true;
  }

  /** The bytes are valid until `use` ends. Undefined when the file has become too short. */
  private withBytes<T>(
    offset: number,
    size: number,
    use: (bytes: Buffer) => T | Promise<T>,
  ): Promise<T | undefined> {
    return this.pace.withRoom(size, async (bytes) => {
      for (let filled = 0; filled < size;) {
        const count = await this.file.read(bytes.subarray(filled), offset + filled);
        if (count === 0) return undefined;
        filled += count;
      }
      return use(bytes);
    });
  }
}
