import { createReadStream } from 'node:fs';
import { checkDocumentSize, MAX_DOCUMENT_BYTES } from '../support/text.js';
import { shareOf } from './share.js';

/** Reads a file that a person wrote, refusing a huge or endless one without reading it all. */
export function readDocument(path: string): Promise<Buffer> {
  return shareOf(path).run(async () => {
    const bytes = Buffer.concat(await createReadStream(path, { end: MAX_DOCUMENT_BYTES }).toArray());
    checkDocumentSize(bytes.length);
    return bytes;
  });
}
