import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { MIB } from '../../support/bytes.js';
import { slept } from '../../support/clock.js';
import type { LogRecord } from '../../wad/records.js';
import { type Ticks, ticksFromMs } from '../../wad/ticks.js';
import type { SourceContext } from '../source.js';
import { kernelDrops } from './kernel-drops.js';
import { parseLog4netEvent } from './log4net-event.js';
import { SyslogParser } from './syslog-parser.js';

const WANTED_QUEUE_BYTES = 4 * MIB;
/** Of the datagrams that wait to be redacted. */
const MAX_WAITING_BYTES = 4 * MIB;
const COUNT_DROPS_AFTER_MS = 1000;

/** A datagram is a record. Its sender cannot be slowed down, so what there is no room for is counted. */
export class UdpReceiver {
  private readonly parser = new SyslogParser();
  private readonly closing = new AbortController();
  private waiting: LogRecord[] = [];
  private waitingBytes = 0;
  private storing: Promise<void> | undefined;
  private lastAppend: Promise<void> | undefined;
  private counting: Promise<void> | undefined;
  private dropsCounted = 0;

  private constructor(
    private readonly socket: Socket,
    private readonly context: SourceContext,
  ) {
    socket.on('message', (datagram) => this.receive(datagram));
    socket.on('error', (error) => context.log.warn(`Syslog over UDP failed: ${error.message}.`));
  }

  static async bind(address: string, port: number, context: SourceContext): Promise<UdpReceiver> {
    const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4').unref();
    try {
      await once(socket.bind({ address, port, exclusive: true }), 'listening');
    } catch (error) {
      socket.close();
      throw error;
    }
    try {
      socket.setRecvBufferSize(WANTED_QUEUE_BYTES);
    } catch {
      // Linux grants what it can, and other systems refuse. The default will do.
    }
    return new UdpReceiver(socket, context);
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.counting;
    await once(this.socket.close(), 'close');
    await this.storing;
    await this.lastAppend;
  }

  private receive(datagram: Buffer): void {
    const record = this.parse(datagram, ticksFromMs(this.context.clock.nowMs()));
    if (!record) return;
    if (this.waitingBytes > MAX_WAITING_BYTES) return this.context.buffers.logs.countRejected('overloaded');
    this.waiting.push(record);
    this.waitingBytes += datagram.length;
    this.storing ??= this.storeWaiting();
    if (!this.closing.signal.aborted) this.counting ??= this.countDrops();
  }

  private parse(datagram: Buffer, now: Ticks): LogRecord | undefined {
    const text = datagram.toString();
    return (/^<\d/.test(text) ? undefined : parseLog4netEvent(datagram, now)) ?? this.parser.parse(text, now);
  }

  private async storeWaiting(): Promise<void> {
    const { intake } = this.context;
    // Lets the rest of this turn's datagrams join the batch.
    await new Promise(setImmediate);
    while (this.waiting.length > 0) {
      this.waitingBytes = 0;
      const rows = await intake.rowsOrCount(this.waiting.splice(0));
      if (rows.length > 0) this.lastAppend = intake.buffer.appendOrCount(rows);
    }
    this.storing = undefined;
  }

  /** The kernel drops only from a full queue, so there is nothing to look for while no datagram comes. */
  private async countDrops(): Promise<void> {
    const { port } = this.socket.address();
    await slept(this.context.clock, COUNT_DROPS_AFTER_MS, this.closing.signal);
    const dropped = (await kernelDrops(port)) - this.dropsCounted;
    if (dropped > 0) {
      this.dropsCounted += dropped;
      this.context.buffers.logs.countRejected('udp-overflow', dropped);
    }
    this.counting = undefined;
  }
}
