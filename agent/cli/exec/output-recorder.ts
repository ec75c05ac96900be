import { preciseNow } from '../../client/precise-time.js';
import type { Encoding } from '../../lines/encoding.js';
import { RecordReader } from '../../lines/record-reader.js';
import type { LogRecord } from '../../wad/records.js';
import { jsonString } from '../../wad/rows.js';
import { formatTicks, ticksFromMs } from '../../wad/ticks.js';

/** How long a record waits for its next line, and how long one that keeps growing may be held. */
const SETTLE_MS = 250;
const LONGEST_HOLD_MS = 1000;
/** The timer does the waiting for a record. A program that buffers its output can leave half a line for much longer. */
const PATIENCE = { recordMs: 0, lineMs: 60_000 };

/** Turns one stream of a command's output into lines for `POST /logs`. */
export class OutputRecorder {
  private readonly reader: RecordReader;
  // Through setImmediate, so that output that came while this process was not running is read first.
  private readonly settling = setTimeout(
    () => (this.settled = setImmediate(() => this.settle())),
    SETTLE_MS,
  ).unref();
  private settled: NodeJS.Immediate | undefined;
  private isPaused = false;
  private hasLostText = false;
  private heardAtMs = 0;
  /** How long it has listened. Time spent waiting for the agent is left out, so that it cuts no stack trace in two. */
  private listenedMs = 0;
  private heldSinceMs = 0;
  private lastTime = { ticks: -1n, text: '' };

  constructor(
    send: (line: string) => void,
    private readonly pid: number,
    stream: 'stdout' | 'stderr',
    encoding?: Encoding,
  ) {
    const emit = (record: LogRecord): void => {
      this.heldSinceMs = this.listenedMs;
      this.hasLostText ||= record.message.includes('\ufffd');
      send(this.lineOf(record));
    };
    const properties = stream === 'stderr' ? { stream } : undefined;
    this.reader = new RecordReader(emit, { encoding }, { properties, isTerminal: true });
  }

  /** Whether some of the output was not text in the encoding that was assumed. */
  get isGarbled(): boolean {
    return this.hasLostText || this.reader.isGuessed;
  }

  push(chunk: Buffer): void {
    const nowMs = preciseNow();
    this.listenedMs += Math.min(nowMs - this.heardAtMs, SETTLE_MS);
    this.heardAtMs = nowMs;
    this.reader.push(chunk, ticksFromMs(nowMs), this.listenedMs);
    if (this.listenedMs - this.heldSinceMs > LONGEST_HOLD_MS) this.reader.settle(this.listenedMs, PATIENCE);
    this.resume();
  }

  /** While the output is not being read, its silence does not end a record. */
  pause(): void {
    this.isPaused = true;
  }

  resume(): void {
    this.isPaused = false;
    clearImmediate(this.settled);
    this.settling.refresh();
  }

  end(): void {
    this.reader.end();
    clearTimeout(this.settling);
  }

  private settle(): void {
    if (this.isPaused) return;
    this.listenedMs += SETTLE_MS;
    if (this.reader.settle(this.listenedMs, PATIENCE) < Infinity) this.settling.refresh();
  }

  /** With the manual's three fields first, the agent takes the record as it stands. */
  private lineOf({ level, time, message, eventId, pid, tid, source, properties }: LogRecord): string {
    if (time !== this.lastTime.ticks) this.lastTime = { ticks: time, text: formatTicks(time) };
    return (
      `{"level":${level},"time":"${this.lastTime.text}","message":${jsonString(message)},"pid":${pid || this.pid}` +
      (eventId ? `,"eventId":${eventId}` : '') +
      (tid ? `,"tid":${tid}` : '') +
      (source === undefined ? '' : `,"source":${jsonString(source)}`) +
      (properties === undefined ? '}' : `,${properties.slice(1)}`)
    );
  }
}
