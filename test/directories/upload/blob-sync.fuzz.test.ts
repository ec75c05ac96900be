import fc from 'fast-check';
import { expect, it } from 'vitest';
import { FILE_SIZE_MB } from '../../../agent/config/model.js';
import { BlobSync, BLOCK_LIMITS } from '../../../agent/directories/upload/blob-sync.js';

const LIMITS = { blockBytes: 16, largestBlockBytes: 1024, mostFullBlocks: 20, mostExtraBlocks: 10 };

/** A blob in memory, which refuses more blocks than the limits add up to. */
function modelBlob() {
  const pieces = new Map<string, Buffer>();
  const blob = {
    blocks: [] as { id: string; size: number }[],
    copies: [] as string[],
    stagedBytes: 0,
    etag: undefined as string | undefined,
    text: () => Buffer.concat(blob.blocks.map(({ id }) => pieces.get(id)!)).toString(),
    inspect: async () => ({ etag: blob.etag, size: blob.text().length, blocks: blob.blocks, staged: [] }),
    async stage(id, bytes) {
      pieces.set(id, Buffer.from(bytes));
      blob.stagedBytes += bytes.length;
    },
    async commit(blocks) {
      expect(blocks.length).toBeLessThanOrEqual(LIMITS.mostFullBlocks + LIMITS.mostExtraBlocks + 1);
      for (const id of pieces.keys()) if (!blocks.some((block) => block.id === id)) pieces.delete(id);
      blob.blocks = blocks;
      return (blob.etag = 'etag');
    },
    async receive(text: string) {
      const version = { inode: 1, size: text.length, writtenMs: 0, changedMs: 0 };
      const read = async (into, position) => Buffer.from(text).subarray(position).copy(into);
      const pace = { withRoom: (bytes, use) => use(Buffer.alloc(bytes)), send: (_bytes, send) => send() };
      const sync = new BlobSync({ version, read, close: async () => undefined }, blob as any, pace, LIMITS);
      const stored = await blob.inspect();
      const continues = await sync.continues(stored, true);
      if (!continues) blob.copies.push(blob.text());
      await blob.commit((await sync.stage(stored, continues))!.blocks);
    },
  };
  return blob;
}

it('rewrites a file in larger blocks when it grows over more transfers than a blob has blocks', async () => {
  const blob = modelBlob();
  let text = '';
  for (let line = 0; line < 1000; line++) await blob.receive((text += `${line}\n`));
  expect([blob.text(), blob.copies]).toEqual([text, []]);
  expect(blob.stagedBytes).toBeLessThan(20 * text.length);
  expect(BLOCK_LIMITS.mostFullBlocks + BLOCK_LIMITS.mostExtraBlocks + 1).toBeLessThan(50_000);
  expect(FILE_SIZE_MB.most * 2 ** 20).toBeLessThanOrEqual(
    BLOCK_LIMITS.mostFullBlocks * BLOCK_LIMITS.largestBlockBytes,
  );
});

it('ends equal to the file after any edits, having kept each content that the next did not continue', async () => {
  const edit = fc.record({
    cut: fc.oneof({ weight: 9, arbitrary: fc.constant(0) }, fc.nat(300)),
    added: fc.string({ maxLength: 60, size: 'max' }),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(edit, { maxLength: 80, size: 'max' }), async (edits) => {
      const blob = modelBlob();
      const lost: string[] = [];
      let text = '';
      for (const { cut, added } of edits) {
        const next = text.slice(0, Math.max(0, text.length - cut)) + added;
        if (!next.startsWith(text)) lost.push(text);
        await blob.receive((text = next));
        expect(blob.text()).toBe(text);
      }
      expect(blob.copies).toEqual(lost);
    }),
  );
});
