import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { MIB } from '../../support/bytes.js';
import { slept } from '../../support/clock.js';
import { type LogRecord, textLength } from '../../wad/records.js';
import { type Ticks, ticksFromMs } from '../../wad/ticks.js';
import type { SourceContext } from '../source.js';
import { kernelDrops } from './kernel-drops.js';
import { parseLog4netEvent } from './log4net-event.js';
import { SyslogParser } from './syslog-parser.js';

const WANTED_QUEUE_BYTES = 4 * MIB;
/** Of the records that wait to be redacted. */
const MAX_WAITING_CHARACTERS = 4 * MIB;
const COUNT_DROPS_AFTER_MS = 1000;

/** A datagram is a record. Its sender cannot be slowed down, so what there is no room for is counted. */
export class UdpReceiver {
  private readonly parser = new SyslogParser();
  private readonly closing = new AbortController();
  /** Each sender has a queue of its own, so that one whose records are slow to redact holds up no other. */
  private readonly queues = new Map<string, { records: LogRecord[]; stored: Promise<void> }>();
  private waitingCharacters = 0;
  private lastAppend: Promise<void> | undefined;
  private counting: Promise<void> | undefined;
  private dropsCounted = 0;

  private constructor(
    private readonly socket: Socket,
    private readonly context: SourceContext,
  ) {
    socket.on('message', (datagram, { address, port }) => this.receive(datagram, `${address} ${port}`));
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
    await Promise.all([...this.queues.values()].map(({ stored }) => stored));
    await this.lastAppend;
  }

  private receive(datagram: Buffer, sender: string): void {
    const record = this.parse(datagram, ticksFromMs(this.context.clock.nowMs()));
    if (!record) return;
    if (this.waitingCharacters > MAX_WAITING_CHARACTERS)
      return this.context.buffers.logs.countRejected('overloaded');
    this.waitingCharacters += textLength(record);
    const records = this.queues.get(sender)?.records ?? [];
    records.push(record);
    if (!this.queues.has(sender)) this.queues.set(sender, { records, stored: this.store(sender, records) });
    if (!this.closing.signal.aborted) this.counting ??= this.countDrops();
  }

  private parse(datagram: Buffer, now: Ticks): LogRecord | undefined {
    const text = datagram.toString();
    return (/^<\d/.test(text) ? undefined : parseLog4netEvent(datagram, now)) ?? this.parser.parse(text, now);
  }

  /** Ends the sender's queue once it is empty. */
  private async store(sender: string, records: LogRecord[]): Promise<void> {
    const { intake } = this.context;
    // Lets the rest of this turn's datagrams join the batch.
    await new Promise(setImmediate);
    while (records.length > 0) {
      const batch = records.splice(0);
      const rows = await intake.rowsOrCount(batch);
      for (const record of batch) this.waitingCharacters -= textLength(record);
      if (rows.length > 0) this.lastAppend = intake.buffer.appendOrCount(rows);
    }
    this.queues.delete(sender);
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
