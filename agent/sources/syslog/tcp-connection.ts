import type { Socket } from 'node:net';
import type { BufferUnavailableError } from '../../buffer/group-commit.js';
import { backoffMs } from '../../support/backoff.js';
import { nextTurn } from '../../support/breather.js';
import { slept } from '../../support/clock.js';
import { Serial } from '../../support/concurrency.js';
import type { Level } from '../../wad/levels.js';
import { type LogRecord, textLength } from '../../wad/records.js';
import type { Row } from '../../wad/rows.js';
import { type Ticks, ticksFromMs, ticksToMs } from '../../wad/ticks.js';
import type { SourceContext } from '../source.js';
import { SyslogFramer } from './framer.js';
import { SyslogParser } from './syslog-parser.js';
import type { Turns } from './turns.js';

export const SILENCE_MS = 30_000;
const SETTLE_MS = 100;
const SMALL_CHUNK_BYTES = 1024;
const BYTES_IN_A_TURN = 8192;
const CHARACTERS_IN_A_BATCH = 200_000;
/** About what a record takes in memory besides its text. */
const RECORD_CHARACTERS = 200;
const LONGEST_HOLD_MS = 800;
const MOST_BATCHES_IN_FLIGHT = 8;
const LONGEST_RETRY_WAIT_MS = 2000;

/** One sender. Syslog has no reply, so the only way to slow it down is to stop reading. */
export class TcpConnection {
  /** Resolves once the socket is closed and all that it brought is stored, or counted. */
  readonly finished: Promise<unknown>;
  private readonly parser = new SyslogParser();
  private readonly framer = new SyslogFramer((message, at, isFurtherLine) =>
    this.collect(message, at, isFurtherLine),
  );
  private readonly inFlight = new Set<Promise<void>>();
  /** Redaction takes longer for some batches than for others, and they must reach the buffer in order. */
  private readonly redactions = new Serial();
  private readonly retries = new Serial();
  private retrying = 0;
  private records: LogRecord[] = [];
  private characters = 0;
  private waitingTurns = 0;
  /** Of the last message that had a line of its own. */
  private level: Level | undefined;
  private heardAtMs: number;
  private isWatching = false;

  /** Once `givingUp` aborts, what the buffer refuses is counted and not offered again. */
  constructor(
    private readonly socket: Socket,
    private readonly context: SourceContext,
    private readonly turns: Turns,
    private readonly givingUp: AbortSignal,
  ) {
    this.heardAtMs = context.clock.monotonicMs();
    socket.on('data', (chunk: Buffer) => this.receive(chunk)).on('error', () => undefined);
    this.finished = new Promise((resolve) => socket.on('close', resolve)).then(async () => {
      await turns.take(() => {
        this.framer.end();
        this.storeRecords();
      });
      return Promise.all(this.inFlight);
    });
  }

  /** A sender that is made to wait is not silent. */
  get silentMs(): number {
    return this.socket.isPaused() ? 0 : this.context.clock.monotonicMs() - this.heardAtMs;
  }

  close(): void {
    this.socket.destroy();
  }

  private receive(chunk: Buffer): void {
    const { clock } = this.context;
    const arrivedAt = ticksFromMs(clock.nowMs());
    this.heardAtMs = clock.monotonicMs();
    const read = (from: number): void => {
      const isLast = from + BYTES_IN_A_TURN >= chunk.length;
      this.framer.push(chunk.subarray(from, from + BYTES_IN_A_TURN), arrivedAt);
      if (isLast || this.characters >= CHARACTERS_IN_A_BATCH) this.storeRecords();
      if (!this.isWatching) void this.watchForSilence();
    };
    // A sender with little to say does not queue behind a flood.
    if (chunk.length <= SMALL_CHUNK_BYTES && this.waitingTurns === 0) return read(0);
    for (let from = 0; from < chunk.length; from += BYTES_IN_A_TURN) void this.inTurn(() => read(from));
  }

  /** Nothing is read while work waits for its turn. */
  private async inTurn(work: () => void): Promise<void> {
    this.waitingTurns++;
    this.regulate();
    await this.turns.take(work);
    this.waitingTurns--;
    this.regulate();
  }

  private collect(message: string, arrivedAt: Ticks, isFurtherLine: boolean): void {
    // What a parser remembers of a message keeps the whole of it in memory.
    const parser = message.length > BYTES_IN_A_TURN ? new SyslogParser() : this.parser;
    const record = parser.parse(message, arrivedAt, isFurtherLine ? this.level : undefined);
    if (!record) return;
    if (!isFurtherLine) this.level = record.level;
    this.records.push(record);
    this.characters += RECORD_CHARACTERS + textLength(record);
  }

  private async watchForSilence(): Promise<void> {
    const { clock } = this.context;
    this.isWatching = true;
    while (this.framer.heldSince !== undefined && (await slept(clock, SETTLE_MS, this.givingUp))) {
      if (this.socket.isPaused()) continue;
      const heldMs = clock.nowMs() - ticksToMs(this.framer.heldSince ?? 0n);
      // A sender that never pauses must not keep its lines waiting either.
      if (this.silentMs < SETTLE_MS && heldMs < LONGEST_HOLD_MS) continue;
      const settle = (): void => {
        this.framer.settle();
        this.storeRecords();
      };
      if (this.framer.heldBytes <= SMALL_CHUNK_BYTES) settle();
      else await this.turns.take(settle);
      if (this.framer.heldSince !== undefined && this.silentMs >= SILENCE_MS) this.close();
    }
    this.isWatching = false;
  }

  private storeRecords(): void {
    const { records, characters } = this;
    if (records.length === 0) return;
    [this.records, this.characters] = [[], 0];
    const redacting = this.redactions.run(() => this.context.intake.rowsOrCount(records));
    const storing: Promise<void> = this.turns
      .hold(
        characters,
        redacting.then((rows) => this.append(rows)),
      )
      .then(() => {
        this.inFlight.delete(storing);
        this.regulate();
      });
    this.inFlight.add(storing);
    this.regulate();
  }

  private async append(rows: Row[]): Promise<void> {
    if (rows.length === 0) return;
    // A batch that was being redacted when an earlier one failed must not pass it.
    if (this.retrying > 0) return this.retry(rows);
    await this.context.intake.buffer.append(rows).catch(() => this.retry(rows));
  }

  /** Batches are offered again one at a time, and nothing new is read meanwhile, which keeps their order. */
  private async retry(rows: Row[]): Promise<void> {
    const { clock, intake } = this.context;
    this.retrying++;
    this.regulate();
    await this.retries.run(async () => {
      for (let failures = 1; ; failures++) {
        try {
          await nextTurn();
          return await intake.buffer.append(rows);
        } catch (error) {
          if (!(await slept(clock, backoffMs(failures, 20, LONGEST_RETRY_WAIT_MS), this.givingUp)))
            return intake.buffer.countRejected((error as BufferUnavailableError).reason, rows.length);
        }
      }
    });
    this.retrying--;
  }

  private regulate(): void {
    if (this.waitingTurns > 0 || this.retrying > 0 || this.inFlight.size >= MOST_BATCHES_IN_FLIGHT) {
      this.socket.pause();
    } else if (this.socket.isPaused()) {
      this.heardAtMs = this.context.clock.monotonicMs();
      this.socket.resume();
    }
  }
}
