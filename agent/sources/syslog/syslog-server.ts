import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { sharedAbortController } from '../../support/concurrency.js';
import { errorCode } from '../../support/errors.js';
import { formatHostAndPort, type HostAndPort } from '../../support/network.js';
import type { SourceContext } from '../source.js';
import { SILENCE_MS, TcpConnection } from './tcp-connection.js';
import { Turns } from './turns.js';
import { UdpReceiver } from './udp-receiver.js';

export const MOST_CONNECTIONS = 256;
const MOST_PORTS_TRIED = 10;
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 60_000 };
const DRAIN = { checks: 20, quietMs: 50 };

/** Syslog over TCP and UDP, on one port. */
export class SyslogServer {
  private readonly tcp = createServer(KEEP_ALIVE, (socket) => this.accept(socket));
  private readonly connections = new Set<TcpConnection>();
  private readonly givingUp = sharedAbortController();
  private readonly turns = new Turns();
  private udp: UdpReceiver | undefined;

  constructor(
    private readonly context: SourceContext,
    private readonly unref = false,
  ) {
    if (unref) this.tcp.unref();
    this.tcp.on(
      'error',
      (error) => this.tcp.listening && context.log.warn(`A syslog connection failed: ${error.message}.`),
    );
  }

  /** Resolves to the address that both protocols are bound to. */
  async open({ host, port }: HostAndPort): Promise<string> {
    for (let tried = 1; ; tried++) {
      await once(this.tcp.listen({ host, port, exclusive: true }), 'listening');
      const bound = this.tcp.address() as AddressInfo;
      try {
        this.udp = await UdpReceiver.bind(bound.address, bound.port, this.context);
        return formatHostAndPort({ host, port: bound.port });
      } catch (error) {
        this.tcp.close();
        // The port that the system chose for TCP may be taken for UDP.
        if (port !== 0 || errorCode(error) !== 'EADDRINUSE' || tried === MOST_PORTS_TRIED) throw error;
      }
    }
  }

  /** Senders believe that what they wrote has arrived, so they get a second to fall quiet. */
  async close(): Promise<void> {
    this.tcp.close();
    const connections = [...this.connections];
    for (let check = 0; check < DRAIN.checks && this.connections.size > 0; check++) {
      await delay(DRAIN.quietMs);
      if ([...this.connections].every(({ silentMs }) => silentMs >= DRAIN.quietMs)) break;
    }
    this.givingUp.abort();
    for (const connection of connections) connection.close();
    await Promise.all([this.udp?.close(), ...connections.map(({ finished }) => finished)]);
  }

  private accept(socket: Socket): void {
    if (this.connections.size >= MOST_CONNECTIONS && !this.closeQuietest()) {
      const sender = socket.remoteAddress;
      this.context.refusals.countRequest({
        route: 'syslog',
        reason: 'too-many-connections',
        hasRecords: true,
        sender,
      });
      return void socket.destroy();
    }
    if (this.unref) socket.unref();
    const connection = new TcpConnection(socket, this.context, this.turns, this.givingUp.signal);
    this.connections.add(connection);
    void connection.finished.then(() => this.connections.delete(connection));
  }

  /** Some senders never reconnect, so a silent one is closed only when its place is needed. */
  private closeQuietest(): boolean {
    const quietest = [...this.connections].reduce((a, b) => (b.silentMs > a.silentMs ? b : a));
    if (quietest.silentMs < SILENCE_MS) return false;
    quietest.close();
    return this.connections.delete(quietest);
  }
}
