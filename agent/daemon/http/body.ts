import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { nextTurn } from '../../support/breather.js';
import { KIB, MIB } from '../../support/bytes.js';
import { Semaphore } from '../../support/concurrency.js';
import { HttpError } from './http-error.js';

const LARGEST_BODY = 16 * MIB;
const MOST_BYTES_HELD = 3 * LARGEST_BODY;
// Each request may hold this much in any case, so that a few large ones cannot shut out everyone else.
const OWN_SHARE = 32 * KIB;

/**
 * How many bodies are read into records at once. One that waits is only bytes, but one that is being read can take a
 * megabyte of the heap. Each size has its own lanes, so that no request waits for much longer ones to finish.
 */
const LANES = [
  { overBytes: MIB, width: 8 },
  { overBytes: OWN_SHARE, width: 16 },
  { overBytes: KIB, width: 32 },
];

/** Adds to what a request holds, or with a negative number takes from it. False if there is no room. */
type Hold = (bytes: number) => boolean;

const tooLarge = (): HttpError =>
  new HttpError('too-large', 'the request is larger than 16 MiB: send it in parts');
const cutShort = (): HttpError => new HttpError('cut-short', 'the request was cut short');
const notGzip = (): HttpError => new HttpError('malformed', 'the body is not valid gzip');
const busy = (): HttpError => new HttpError('unavailable', 'too many large requests are in progress');

/** Reads request bodies under one limit on memory, so that many fast senders meet back-pressure. */
export class BodyReader {
  private heldBytes = 0;
  private readonly lanes = LANES.map(({ overBytes, width }) => ({ overBytes, turns: new Semaphore(width) }));

  /** The body is the request's own, and counts toward the limit until `use` is done. */
  async withBody<T>(request: IncomingMessage, use: (body: Buffer) => T | Promise<T>): Promise<T> {
    const encoding = request.headers['content-encoding']?.toLowerCase() ?? 'identity';
    if (encoding !== 'identity' && encoding !== 'gzip')
      throw new HttpError('unsupported-type', 'Content-Encoding must be gzip or absent');
    if (Number(request.headers['content-length']) > LARGEST_BODY) throw tooLarge();
    let held = 0;
    const hold: Hold = (bytes) => {
      if (bytes > 0 && held + bytes > OWN_SHARE && this.heldBytes + bytes > MOST_BYTES_HELD) return false;
      this.heldBytes += bytes;
      held += bytes;
      return true;
    };
    try {
      let body = await receive(request, hold, cutShort);
      if (encoding === 'gzip') body = await inflate(body, hold);
      const lanes = this.lanes.find(({ overBytes }) => body.length > overBytes);
      if (!lanes) return await use(body);
      return await lanes.turns.take(async () => {
        if (body.length > OWN_SHARE) await nextTurn();
        return use(body);
      });
    } finally {
      this.heldBytes -= held;
    }
  }
}

/** Room is claimed as the bytes come. After a refusal the rest is thrown away, so that the sender gets to see the reply. */
function receive(stream: Readable, hold: Hold, whenBroken: () => HttpError): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let chunks: Buffer[] | undefined = [];
    let size = 0;
    stream.on('data', (chunk: Buffer) => {
      if (!chunks) return;
      size += chunk.length;
      if (size <= LARGEST_BODY && hold(chunk.length)) return void chunks.push(chunk);
      chunks = undefined;
      reject(size > LARGEST_BODY ? tooLarge() : busy());
    });
    stream.on('end', () => {
      const all = chunks?.splice(0) ?? [];
      resolve(all.length === 1 ? all[0]! : Buffer.concat(all));
    });
    stream.on('error', () => reject(whenBroken()));
  });
}

async function inflate(compressed: Buffer, hold: Hold): Promise<Buffer> {
  // Each chunk takes a turn of the event loop, so a large body gets large ones.
  const gunzip = createGunzip({ chunkSize: Math.min(MIB, Math.max(16 * KIB, 16 * compressed.length)) });
  // What it inflates to takes its place, so that a body counts toward the limit once, however it was sent.
  hold(-compressed.length);
  try {
    return await receive(gunzip.end(compressed), hold, notGzip);
  } finally {
    gunzip.destroy();
  }
}
