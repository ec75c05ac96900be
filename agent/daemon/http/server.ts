import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import {
  createServer,
  type IncomingMessage,
  type Server,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { finished } from 'node:stream';
import { BufferUnavailableError } from '../../buffer/group-commit.js';
import type { RequestReason } from '../../sources/refusal-reasons.js';
import type { Refusals } from '../../sources/refusals.js';
import { errorReply, type Route, type RouteReply } from '../../sources/route.js';
import type { Source } from '../../sources/source.js';
import { errorCode, errorMessage, InputError } from '../../support/errors.js';
import { formatHostAndPort, type HostAndPort } from '../../support/network.js';
import { isWithin } from '../../support/paths.js';
import { listeningAddresses } from '../../support/socket-path.js';
import type { AgentContext } from '../context.js';
import { BodyReader } from './body.js';
import { HttpError, reasonOf, STATUS_OF } from './http-error.js';
import type { PortGuard } from './port-guard.js';

const LIMITS = {
  headersTimeout: 10_000,
  // A sender cannot split a batch that has a key, so a slow link needs time for the whole of one.
  requestTimeout: 300_000,
  keepAliveTimeout: 65_000,
  connectionsCheckingInterval: 5000,
  // Node would refuse such a request by itself, uncounted. Nothing here needs the header.
  requireHostHeader: false,
};
const SILENCE_MS = 70_000;
const MOST_CONNECTIONS = 1024;
const CLOSE_WITHIN_MS = 2000;

/** By the code of Node's error. Any other error of its parser means that the bytes were not HTTP. */
const UNREADABLE: Record<string, RequestReason | undefined> = {
  ERR_HTTP_REQUEST_TIMEOUT: 'too-slow',
  HPE_INVALID_EOF_STATE: 'cut-short',
  HPE_HEADER_OVERFLOW: 'too-large',
};

interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  isCounted: boolean;
}

/** Serves the same routes on the socket and on a TCP port. */
export class HttpService {
  private readonly bodies: BodyReader;
  /** Each connection's latest request. */
  private readonly latest = new WeakMap<Socket, Exchange>();

  constructor(
    private readonly context: AgentContext,
    private readonly refusals: Refusals,
    private readonly routes: Record<string, Route>,
  ) {
    this.bodies = new BodyReader(context.clock);
  }

  /** The caller holds the data directory's lock, so a file that is already there is stale. */
  async listenOnSocket(path: string): Promise<{ close(): Promise<void> }> {
    await rm(path, { force: true });
    const listeners = listeningAddresses(path).map((address) => ({ address, server: this.createServer() }));
    const close = async (): Promise<void> => {
      await Promise.all(listeners.map(({ server }) => closeServer(server)));
      for (const { address } of listeners) address.release();
    };
    // Node can open a pipe to every account or to none, and not to one group.
    const { dataDir, group } = this.context.options;
    const isOpen = process.platform === 'win32' && (group !== undefined || isMachineWide(dataDir));
    try {
      for (const { address, server } of listeners)
        await once(
          server.listen({ path: address.path, readableAll: isOpen, writableAll: isOpen }),
          'listening',
        );
    } catch (error) {
      await close();
      throw error;
    }
    return { close };
  }

  onPort({ host, port }: HostAndPort, guard: PortGuard): Source {
    const server = this.createServer(guard);
    let address: string | undefined;
    return {
      apply: async () => {
        if (address) return;
        await once(server.listen(port, host), 'listening');
        address = formatHostAndPort({ host, port: (server.address() as AddressInfo).port });
        this.context.log.info(`Listening for HTTP on ${address}.`);
      },
      describe: (status) => void (status.listening.listen = address),
      stop: () => closeServer(server),
    };
  }

  private createServer(guard?: PortGuard): Server {
    const serve = (request: IncomingMessage, response: ServerResponse): void => {
      const exchange = { request, response, isCounted: false };
      this.latest.set(request.socket, exchange);
      void this.answer(exchange, guard).then((reply) => send(response, reply, server.listening));
    };
    const server = createServer(LIMITS, serve).on('checkExpectation', serve);
    server.on('clientError', (error, socket) =>
      this.refuseUnreadable(errorCode(error) ?? '', socket as Socket),
    );
    server.maxConnections = MOST_CONNECTIONS;
    server.on('drop', () => {
      this.count('too-many-connections');
      server.closeIdleConnections();
    });
    server.setTimeout(SILENCE_MS, (socket) => {
      if (this.unfinishedOn(socket)) this.refuseUnreadable('ERR_HTTP_REQUEST_TIMEOUT', socket);
      else socket.destroy();
    });
    server.on(
      'error',
      (error) => server.listening && this.context.log.warn(`A connection failed: ${error.message}.`),
    );
    if (this.context.options.unref) server.unref().on('connection', (socket) => socket.unref());
    return server;
  }

  private async answer(exchange: Exchange, guard?: PortGuard): Promise<RouteReply> {
    const { request } = exchange;
    try {
      guard?.check(request);
      const route = this.routes[routeOf(request)];
      if (!route) throw this.noSuchRoute(request);
      const reply = await this.bodies.withBody(request, (body) => route({ headers: request.headers, body }));
      const reason = reasonOf(reply.status);
      if (reason) this.count(reason, exchange);
      return reply;
    } catch (error) {
      const reason = reasonFor(error);
      if (reason === 'internal-error') this.context.log.error(`A request failed: ${errorMessage(error)}.`);
      this.count(reason, exchange);
      return errorReply(
        errorMessage(error),
        STATUS_OF[reason],
        pathOf(request),
        request.headers['content-type'],
      );
    }
  }

  private noSuchRoute(request: IncomingMessage): HttpError {
    const known = Object.keys(this.routes);
    const message = `the routes are ${known.join(', ')}`;
    if (known.some((each) => each.endsWith(` ${pathOf(request)}`)))
      return new HttpError('wrong-method', message);
    // An OpenTelemetry SDK that is given one address sends its traces there too.
    return new HttpError(pathOf(request) === '/v1/traces' ? 'traces' : 'no-such-route', message);
  }

  /** Answers as Node does when nobody listens for these errors, and counts them. */
  private refuseUnreadable(code: string, socket: Socket): void {
    const latest = this.latest.get(socket);
    const unfinished = this.unfinishedOn(socket);
    const reason = UNREADABLE[code] ?? (code.startsWith('HPE_') ? 'not-http' : undefined);
    // A connection that has sent nothing, as a probe of the port does, has made no request.
    if (reason && socket.bytesRead > 0) this.count(reason, unfinished, socket);
    const isReplying = latest?.response.headersSent && (unfinished ?? !latest.response.writableFinished);
    if (reason && socket.writable && !isReplying) {
      const status = code === 'HPE_HEADER_OVERFLOW' ? 431 : STATUS_OF[reason];
      socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n`);
    }
    socket.destroy();
  }

  private unfinishedOn(socket: Socket): Exchange | undefined {
    const latest = this.latest.get(socket);
    return latest?.request.complete === false ? latest : undefined;
  }

  private count(reason: RequestReason, exchange?: Exchange, socket = exchange?.request.socket): void {
    if (exchange?.isCounted) return;
    if (exchange) exchange.isCounted = true;
    const request = exchange?.request;
    // Only the product's name and version, which is what the header starts with.
    const product = /^[\w.-]{1,48}(?:\/[\w.-]{1,16})?/.exec(request?.headers['user-agent'] ?? '')?.[0];
    this.refusals.countRequest({
      route: request && routeOf(request) in this.routes ? routeOf(request) : 'other',
      reason,
      hasRecords: !['GET', 'HEAD', 'OPTIONS'].includes(request?.method ?? ''),
      sender: [product, socket?.remoteAddress].filter(Boolean).join(' at '),
    });
  }
}

const pathOf = (request: IncomingMessage): string => request.url?.split('?')[0] ?? '';
const routeOf = (request: IncomingMessage): string => `${request.method} ${pathOf(request)}`;

/** Whether a folder is where Windows keeps the data of services, as against a user's own. */
function isMachineWide(folder: string): boolean {
  return isWithin(process.env.ProgramData ?? 'C:\\ProgramData', folder);
}

function reasonFor(error: unknown): RequestReason {
  if (error instanceof HttpError) return error.reason;
  if (error instanceof BufferUnavailableError) return 'unavailable';
  return error instanceof InputError ? 'malformed' : 'internal-error';
}

function send(response: ServerResponse, { status, contentType, body }: RouteReply, keepAlive: boolean): void {
  response.writeHead(status, {
    'Content-Type': contentType,
    'Content-Length': Buffer.byteLength(body),
    'X-Content-Type-Options': 'nosniff',
    ...(status === 503 && { 'Retry-After': 1 }),
    ...(status === 401 && { 'WWW-Authenticate': 'Bearer' }),
    ...(!keepAlive && { Connection: 'close' }),
  });
  if (response.req.complete) return void response.end(body);
  // Ending the reply may close the connection. A sender that is still writing would then see a reset, and not this.
  response.write(body);
  finished(response.req.resume(), () => response.end());
}

/** Requests in progress get a moment to finish. */
async function closeServer(server: Server): Promise<void> {
  if (!server.listening) return;
  const timer = setTimeout(() => server.closeAllConnections(), CLOSE_WITHIN_MS);
  await once(server.close(), 'close');
  clearTimeout(timer);
}
