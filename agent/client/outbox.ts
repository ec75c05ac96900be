import { backoffMs } from '../support/backoff.js';
import { MIB } from '../support/bytes.js';
import { LONGEST_TIMER_MS, timerMs } from '../support/clock.js';
import { errorCode, errorMessage } from '../support/errors.js';
import { Level } from '../wad/levels.js';
import { type AgentAddress, AgentLink } from './agent-link.js';
import { Backlog, type Batch } from './backlog.js';
import { fitLine } from './fit-line.js';
import { preciseNow } from './precise-time.js';
import { unfinished, type Unfinished } from './process-end.js';
import { recordLine } from './record-line.js';
import { LAST_REPLY_MS, sendBlocking } from './send-at-crash.js';

export interface SenderOptions extends AgentAddress {
  /** How much is held while the agent is away. By default 32 MiB. */
  backlogBytes?: number;
  /** Writes a marker record this often, to show that a quiet application is alive. */
  markerSeconds?: number;
}

export interface SenderStats {
  /** Records that the agent has synced to disk. */
  sent: number;
  waiting: number;
  dropped: number;
  droppedByReason: Record<string, number>;
  /** Why the latest attempt failed, until one succeeds. */
  lastError: string | undefined;
}

interface Waiter {
  sequence: number;
  waitsForReturn: boolean;
  resolve(isDelivered: boolean): void;
}

const DEFAULT_BACKLOG_BYTES = 32 * MIB;
export const DEFAULT_FLUSH_MS = 10_000;
const LINGER_MS = 50;
const LONGEST_RETRY_WAIT_MS = 1000;
const ABSENT = ['ENOENT', 'ECONNREFUSED', 'EACCES'];

/** Delivers lines to `POST /logs`: in order, a batch at a time, and each once. */
export class Outbox implements Unfinished {
  readonly link: AgentLink;
  private readonly backlog: Backlog;
  private readonly waiters = new Set<Waiter>();
  private readonly marker: NodeJS.Timeout | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isSending = false;
  private crashSendFailed = false;
  private failures = 0;
  private lastError: string | undefined;
  private sent = 0;
  private readonly drops: Record<string, number> = {};
  private unreportedDrops = 0;

  constructor(options: SenderOptions & { source?: string }) {
    const { backlogBytes = DEFAULT_BACKLOG_BYTES, markerSeconds = 0, source } = options;
    if (!(backlogBytes > 0)) throw new TypeError('monagent: backlogBytes must be a number above 0');
    if (!(markerSeconds >= 0 && markerSeconds * 1000 <= LONGEST_TIMER_MS))
      throw new TypeError('monagent: markerSeconds must be a number of seconds, up to 24 days');
    this.link = new AgentLink(options);
    unfinished.listen();
    this.backlog = new Backlog(backlogBytes, (count) => {
      this.countDrops('backlog-full', count);
      this.unreportedDrops += count;
    });
    const mark = (): void => this.add(recordLine(Level.Information, preciseNow(), '-- MARK --', { source }));
    this.marker = markerSeconds > 0 ? setInterval(mark, markerSeconds * 1000).unref() : undefined;
  }

  /** Takes one line of JSON or text, without its ending. */
  add(line: string): void {
    if (this.backlog.add(fitLine(line)) && this.failures === 0) this.sendNow();
    if (!this.timer && !this.isSending) this.sendIn(LINGER_MS);
    unfinished.hold(this);
  }

  /** For a writer that can be slowed down. It waits only for an agent that is taking records. */
  async room(): Promise<void> {
    while (this.backlog.isHalfFull && this.failures === 0)
      await this.waitFor(this.backlog.batches[0]!, LONGEST_RETRY_WAIT_MS, false);
  }

  countDrops(reason: string, count: number): void {
    if (count > 0) this.drops[reason] = (this.drops[reason] ?? 0) + count;
  }

  stats(): SenderStats {
    const dropped = Object.values(this.drops).reduce((sum, count) => sum + count, 0);
    const { sent, lastError } = this;
    return { sent, waiting: this.backlog.count, dropped, droppedByReason: { ...this.drops }, lastError };
  }

  /** Resolves to whether the agent stored all that was waiting, within the time. It never rejects. */
  async flush(timeoutMs = DEFAULT_FLUSH_MS): Promise<boolean> {
    const { dropped } = this.stats();
    this.backlog.seal();
    const last = this.backlog.batches.at(-1);
    return !last || ((await this.waitFor(last, timeoutMs, true)) && this.stats().dropped === dropped);
  }

  close(): void {
    clearInterval(this.marker);
    this.standDown();
  }

  /** Sends for as long as the agent answers, and does not wait for one that is away. */
  async finish(): Promise<void> {
    this.backlog.seal();
    const last = this.backlog.batches.at(-1)?.sequence ?? -1;
    for (let batch; (batch = this.backlog.batches[0]) && batch.sequence <= last;)
      if (!(await this.waitFor(batch, LAST_REPLY_MS, false))) return this.standDown();
    // The report of any drops is written only once there is room for it.
    await this.flush(LAST_REPLY_MS);
  }

  finishBlocking(): void {
    this.backlog.seal();
    const { hostedAgent } = this.link;
    if (hostedAgent) hostedAgent.keep(this.backlog.batches);
    else this.crashSendFailed ||= !sendBlocking(this.link, '/logs', this.backlog.batches);
    while (this.backlog.count > 0) this.backlog.remove(0);
  }

  /** Nothing more is tried until the next line or flush. */
  private standDown(): void {
    unfinished.delete(this);
    clearTimeout(this.timer);
    this.timer = undefined;
    this.link.disconnect();
  }

  private nextBatch(): Batch | undefined {
    if (this.backlog.batches.length === 0) this.backlog.seal();
    return this.backlog.batches[0];
  }

  /** Its timer is the only thing here that keeps the process alive. */
  private waitFor({ sequence }: Batch, timeoutMs: number, waitsForReturn: boolean): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => waiter.resolve(false), timerMs(timeoutMs));
      const waiter: Waiter = {
        sequence,
        waitsForReturn,
        resolve: (isDelivered) => {
          clearTimeout(timer);
          this.waiters.delete(waiter);
          resolve(isDelivered);
        },
      };
      this.waiters.add(waiter);
      this.sendNow();
    });
  }

  private sendIn(delayMs: number): void {
    this.timer = setTimeout(() => this.sendNow(), delayMs).unref();
  }

  private sendNow(): void {
    const batch = this.isSending ? undefined : this.nextBatch();
    if (!batch) return;
    clearTimeout(this.timer);
    [this.timer, this.isSending] = [undefined, true];
    unfinished.add(this);
    this.deliver(batch).then(
      () => this.delivered(),
      (error: unknown) => this.failed(error),
    );
  }

  private async deliver({ key, body, count }: Batch): Promise<void> {
    const reply = await this.link.post('/logs', body, key);
    // No retry would change these two.
    if (reply.status === 400 || reply.status === 413) return this.countDrops('rejected', count);
    const accepted = reply.status === 200 && (JSON.parse(reply.body) as { accepted?: unknown }).accepted;
    if (typeof accepted !== 'number')
      throw new Error(`the agent answered ${reply.status}: ${reply.body.trim().slice(0, 200)}`);
    this.sent += accepted;
    this.countDrops('rejected', count - accepted);
  }

  private delivered(): void {
    this.backlog.remove(0);
    [this.failures, this.lastError] = [0, undefined];
    if (this.unreportedDrops > 0) {
      const message = `monagent: ${this.unreportedDrops} records of this process were dropped, because its backlog was full.`;
      this.unreportedDrops = 0;
      this.backlog.add(recordLine(Level.Warning, preciseNow(), message));
    }
    this.isSending = false;
    const next = this.backlog.batches[0];
    for (const waiter of this.waiters) if (!next || waiter.sequence < next.sequence) waiter.resolve(true);
    if (next) this.sendNow();
    else if (this.backlog.count > 0) this.sendIn(LINGER_MS);
    else unfinished.delete(this);
  }

  private failed(error: unknown): void {
    [this.isSending, this.lastError] = [false, errorMessage(error)];
    if (unfinished.has(this)) this.sendIn(backoffMs(++this.failures, LINGER_MS, LONGEST_RETRY_WAIT_MS));
    if (!ABSENT.includes(errorCode(error) ?? '')) return;
    for (const waiter of this.waiters) if (!waiter.waitsForReturn) waiter.resolve(false);
  }
}
