import type { AccessToken, TokenCredential } from '@azure/core-auth';
import type { SinkSettings } from '../../config/local/model.js';
import { isInsecure } from '../../config/local/sink-address.js';
import { readDocument } from '../../folders/document.js';
import { entraCredential } from '../../storage/entra.js';
import { StorageError, toStorageError } from '../../storage/failure.js';
import type { Clock } from '../../support/clock.js';
import { untilAborted } from '../../support/concurrency.js';
import { errorCode, errorMessage, inFile, InputError } from '../../support/errors.js';
import { type HostAndPort, isLoopback } from '../../support/network.js';
import { decodeText, printable } from '../../support/text.js';
import type { BufferName } from '../../wad/buffers.js';
import type { Identity } from '../../wad/identity.js';
import type { Item, Sink, SinkRequest, Verdict } from './sink.js';
import { type HttpReply, SinkConnection } from './sink-connection.js';

export interface SinkHost {
  identity: Identity;
  clock: Clock;
  /** The sink's secret, if the configuration file holds it. */
  secret(): string | undefined;
  allowInsecure?: boolean;
  /** Where this agent takes records itself. */
  listen?: HostAndPort;
  unref?: boolean;
  /** For a whole attempt: signing in, sending and reading the reply. */
  deadlineMs?: number;
}

/** `why` can be shown anywhere. It stays the same from one attempt to the next, so that it is logged once. */
export type Outcome = Verdict & { why: string };

const USUAL_DEADLINE_MS = 30_000;
const MOST_REDIRECTS = 5;
const LONGEST_PAUSE_MS = 15 * 60_000;
const TOKEN_MARGIN_MS = 2 * 60_000;

/** Makes single attempts at one sink, for all the buffers that go to it. */
export class SinkClient {
  private readonly connection: SinkConnection;
  private readonly credential: TokenCredential | undefined;
  private token: AccessToken | null = null;
  private notBeforeMs = -Infinity;

  constructor(
    readonly settings: SinkSettings,
    readonly sink: Sink,
    private readonly host: SinkHost,
  ) {
    this.connection = new SinkConnection(host.unref ?? false);
    this.credential = settings.auth && entraCredential(settings.auth);
  }

  /** How much longer the service has asked to be left alone. */
  get pauseMs(): number {
    return Math.max(0, this.notBeforeMs - this.host.clock.monotonicMs());
  }

  /** Why no request can be made, if that shows without making one. */
  findFault(): Promise<string | undefined> {
    return this.prepare([], 'logs').then(() => undefined, errorMessage);
  }

  /** Rejects only when the signal aborts. */
  async attempt(items: readonly Item[], buffer: BufferName, signal: AbortSignal): Promise<Outcome> {
    signal.throwIfAborted();
    const deadline = new AbortController();
    const abort = (): void => deadline.abort();
    const timer = setTimeout(abort, this.host.deadlineMs ?? USUAL_DEADLINE_MS).unref();
    signal.addEventListener('abort', abort);
    try {
      return await untilAborted(this.exchange(items, buffer, deadline.signal), deadline.signal);
    } catch (error) {
      signal.throwIfAborted();
      return {
        kind: 'failed',
        why: deadline.signal.aborted ? 'it did not answer in time' : whyUnreached(error),
      };
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    }
  }

  close(): void {
    this.connection.close();
  }

  /** The secret is read each time, so a rotated one needs no restart. */
  private async prepare(items: readonly Item[], buffer: BufferName): Promise<SinkRequest> {
    const { identity, clock, allowInsecure, listen } = this.host;
    const { secretFile: file } = this.settings;
    const secret = file
      ? await inFile(file, async () => decodeText(await readDocument(file)).text)
      : this.host.secret();
    const request = this.sink.request(items, { buffer, identity, secret, nowMs: clock.nowMs() });
    const { origin, hostname, port } = new URL(request.url);
    if (isInsecure(origin) && !allowInsecure)
      throw new InputError(`${origin} is plain HTTP. Use HTTPS, or pass --allow-insecure`);
    const isOwnHost = (host: string): boolean =>
      host === hostname || (isLoopback(hostname) && /^(localhost|0\.0\.0\.0|::)$/.test(host));
    if (listen && Number(port) === listen.port && (isOwnHost(listen.host) || hostname === 'localhost'))
      throw new InputError(`${origin} is this agent's own --listen, so its records would go round for ever`);
    return request;
  }

  private async exchange(items: readonly Item[], buffer: BufferName, signal: AbortSignal): Promise<Outcome> {
    const request = await this.prepare(items, buffer);
    if (request.tokenScope) {
      const token = await this.signIn(request.tokenScope, signal);
      request.headers.Authorization = `Bearer ${token}`;
      request.secrets.push(token);
    }
    const reply = await this.post(request, signal);
    const { status } = reply;
    if (status === 401 || status === 403) this.token = null;
    this.heedRetryAfter(reply);
    // A portal or a proxy's sign-in page answers 200 to anything.
    const verdict: Verdict =
      status < 300 && reply.contentType.includes('html')
        ? { kind: 'failed', advice: 'That was a web page, so check its address' }
        : this.sink.judge(reply, items.length);
    const advice = verdict.kind === 'failed' ? (verdict.advice ?? adviceOn(status)) : undefined;
    const why = `it answered ${status}${advice ? `. ${advice}` : ''}`;
    if (verdict.kind === 'failed') return { ...verdict, why };
    return { ...verdict, why, reason: verdict.reason && withoutSecrets(verdict.reason, request.secrets) };
  }

  private async post(first: SinkRequest, signal: AbortSignal): Promise<HttpReply> {
    for (let [request, redirects] = [first, 0]; ; redirects++) {
      const reply = await this.connection.post(request, signal);
      const { status, location } = reply;
      if (!request.mayBeRedirected || (status !== 307 && status !== 308) || !location) return reply;
      const [from, to] = [new URL(request.url), new URL(location, request.url)];
      const isSafe =
        to.protocol === 'https:' ||
        (from.protocol === 'http:' && (!isInsecure(to.href) || this.host.allowInsecure));
      if (!isSafe) throw new InputError('it redirects to plain HTTP, which is not followed');
      if (redirects === MOST_REDIRECTS) throw new InputError('it redirects without end');
      if (request.tokenScope && to.origin !== from.origin)
        throw new InputError(
          "it redirects to another host, which gets no token. Give the resource's whole connection string",
        );
      request = { ...request, url: to.href };
    }
  }

  private async signIn(scope: string, abortSignal: AbortSignal): Promise<string> {
    try {
      if (!this.token || this.token.expiresOnTimestamp - TOKEN_MARGIN_MS < this.host.clock.nowMs())
        this.token = await this.credential!.getToken(scope, { abortSignal });
      return this.token!.token;
    } catch (error) {
      // A StorageError takes the secrets out of a library's message.
      throw new InputError(
        `signing in to Entra failed: ${toStorageError(new Error(errorMessage(error))).message}`,
      );
    }
  }

  private heedRetryAfter({ retryAfter = '' }: HttpReply): void {
    const { clock } = this.host;
    const waitMs = /^[\d.]+$/.test(retryAfter)
      ? Number(retryAfter) * 1000
      : Date.parse(retryAfter) - clock.nowMs();
    if (waitMs > 0) this.notBeforeMs = clock.monotonicMs() + Math.min(waitMs, LONGEST_PAUSE_MS);
  }
}

function adviceOn(status: number): string | undefined {
  if (status === 401 || status === 403) return "Check its key, headers or role, and this host's clock";
  if (status === 407) return "Give the proxy's user name and password in its address";
  if (status === 429) return 'It is taking no more for now';
  if (status >= 300 && status < 400) return 'Redirects are not followed, so give its final address';
  return status < 500 ? 'Check its address' : undefined;
}

/** A library's own message could hold a header, so only its code is told. */
function whyUnreached(error: unknown): string {
  if (error instanceof InputError || error instanceof StorageError) return error.message;
  const code = errorCode(error) ?? 'no reply';
  const advice = code.startsWith('HPE_')
    ? 'It must speak HTTP/1.1: for OTLP that is port 4318, not 4317'
    : 'Check its address, the network and any proxy';
  return `it cannot be reached (${code}). ${advice}`;
}

function withoutSecrets(text: string, secrets: readonly string[]): string {
  const spellings = secrets
    .filter((secret) => secret.length > 3)
    .flatMap((secret) => [secret, secret.toLowerCase(), secret.toUpperCase(), encodeURIComponent(secret)]);
  return printable(
    spellings.reduce((rest, secret) => rest.replaceAll(secret, '[hidden]'), text).slice(0, 300),
  );
}
