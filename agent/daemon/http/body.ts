import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { nextTurn } from '../../support/breather.js';
import { KIB, MIB } from '../../support/bytes.js';
import type { Clock } from '../../support/clock.js';
import { Semaphore } from '../../support/concurrency.js';
import { HttpError } from './http-error.js';

const LARGEST_BODY = 16 * MIB;
const MOST_BYTES_HELD = 3 * LARGEST_BODY;
// Each request may hold this much in any case, so that a few large ones cannot shut out everyone else.
const OWN_SHARE = 32 * KIB;

/** A body that has been silent this long gives up its room to one that needs it. */
const STALLED_AFTER_MS = 5000;

/**
 * How many bodies are read into records at once. One that waits is only bytes, but one that is being read can take a
 * megabyte of the heap. Each size has its own lanes, so that no request waits for much longer ones to finish.
 */
const LANES = [
  { overBytes: MIB, width: 8 },
  { overBytes: OWN_SHARE, width: 16 },
  { overBytes: KIB, width: 32 },
];

/** The room that one request has. */
interface Claim {
  bytes: number;
  grewAtMs: number;
  /** Set while its sender has yet to finish the body. It refuses the request, and lets go of what has come. */
  revoke?: () => void;
}

const tooLarge = (): HttpError =>
  new HttpError('too-large', 'the request is larger than 16 MiB: send it in parts');
const cutShort = (): HttpError => new HttpError('cut-short', 'the request was cut short');
const notGzip = (): HttpError => new HttpError('malformed', 'the body is not valid gzip');
const stalled = (): HttpError =>
  new HttpError('unavailable', 'the body stopped coming, and its room was needed');
const busy = (): HttpError => new HttpError('unavailable', 'too many large requests are in progress');

/** Reads request bodies under one limit on memory, so that many fast senders meet back-pressure. */
export class BodyReader {
  private readonly claims = new Set<Claim>();
  private heldBytes = 0;
  private readonly lanes = LANES.map(({ overBytes, width }) => ({ overBytes, turns: new Semaphore(width) }));

  constructor(private readonly clock: Clock) {}

  /** The body is the request's own, and counts toward the limit until `use` is done. */
  async withBody<T>(request: IncomingMessage, use: (body: Buffer) => T | Promise<T>): Promise<T> {
    const encoding = request.headers['content-encoding']?.toLowerCase() ?? 'identity';
    if (encoding !== 'identity' && encoding !== 'gzip')
      throw new HttpError('unsupported-type', 'Content-Encoding must be gzip or absent');
    if (Number(request.headers['content-length']) > LARGEST_BODY) throw tooLarge();
    const claim: Claim = { bytes: 0, grewAtMs: 0 };
    this.claims.add(claim);
    try {
      let body = await this.receive(request, claim, cutShort);
      if (encoding === 'gzip') body = await this.inflate(body, claim);
      const lanes = this.lanes.find(({ overBytes }) => body.length > overBytes);
      if (!lanes) return await use(body);
      return await lanes.turns.take(async () => {
        if (body.length > OWN_SHARE) await nextTurn();
        return use(body);
      });
    } finally {
      this.release(claim);
      this.claims.delete(claim);
    }
  }

  /** Room is claimed as the bytes come. After a refusal the rest is thrown away, so that the sender sees the reply. */
  private receive(stream: Readable, claim: Claim, whenBroken: () => HttpError): Promise<Buffer> {
    return new Promise<Buffer>((resolve, reject) => {
      let chunks: Buffer[] | undefined = [];
      const refuse = (error: HttpError): void => {
        chunks = undefined;
        this.release(claim);
        reject(error);
      };
      claim.revoke = () => refuse(stalled());
      stream.on('data', (chunk: Buffer) => {
        if (!chunks) return;
        if (claim.bytes + chunk.length > LARGEST_BODY) refuse(tooLarge());
        else if (this.grow(claim, chunk.length)) chunks.push(chunk);
        else refuse(busy());
      });
      stream.on('end', () => {
        const all = chunks?.splice(0) ?? [];
        claim.revoke = undefined;
        resolve(all.length === 1 ? all[0]! : Buffer.concat(all));
      });
      stream.on('error', () => reject(whenBroken()));
    });
  }

  private async inflate(compressed: Buffer, claim: Claim): Promise<Buffer> {
    // Each chunk takes a turn of the event loop, so a large body gets large ones.
    const gunzip = createGunzip({ chunkSize: Math.min(MIB, Math.max(16 * KIB, 16 * compressed.length)) });
    // What it inflates to takes its place, so that a body counts toward the limit once, however it was sent.
    this.release(claim);
    try {
      return await this.receive(gunzip.end(compressed), claim, notGzip);
    } finally {
      gunzip.destroy();
    }
  }

  /** False if there is no room. */
  private grow(claim: Claim, bytes: number): boolean {
    claim.grewAtMs = this.clock.monotonicMs();
    const fits = (): boolean => claim.bytes + bytes <= OWN_SHARE || this.heldBytes + bytes <= MOST_BYTES_HELD;
    for (const other of this.claims) {
      if (fits()) break;
      if (other.bytes > OWN_SHARE && claim.grewAtMs - other.grewAtMs > STALLED_AFTER_MS) other.revoke?.();
    }
    if (!fits()) return false;
    claim.bytes += bytes;
    this.heldBytes += bytes;
    return true;
  }

  private release(claim: Claim): void {
    this.heldBytes -= claim.bytes;
    claim.bytes = 0;
  }
}
