// A sender may never look at its replies, so the agent makes its refusals known. Each is counted, and is a warning for
// a few minutes. One that keeps coming is a problem. No message holds any of what was sent, since that may be a secret.
import type { RecordBuffer } from '../buffer/record-buffer.js';
import type { Clock } from '../support/clock.js';
import type { Problems } from '../support/problems.js';
import type { StateFile } from '../support/state-file.js';
import { BUFFERS } from '../wad/buffers.js';
import type { RefusedRequests } from '../wad/status.js';
import { type Consequence, RECORD_REASONS, REQUEST_REASONS, type RequestReason } from './refusal-reasons.js';

const MINUTE_MS = 60_000;

/** Refusals have lasted once there have been this many of one kind, over this long. */
const LASTING = { count: 3, ms: 30_000 };

/** How long a pause ends a run of refusals, and how long after its last one a run is still shown. */
const TIMING: Record<Consequence, { pauseMs: number; shownMs: number }> = {
  // The pause is long enough for a job that runs every hour.
  loss: { pauseMs: 90 * MINUTE_MS, shownMs: 5 * MINUTE_MS },
  delay: { pauseMs: MINUTE_MS / 2, shownMs: MINUTE_MS / 2 },
  none: { pauseMs: 5 * MINUTE_MS, shownMs: 5 * MINUTE_MS },
};

export interface RefusedRequest {
  /** One of the agent's own, so that no sender can add a name to the counts. */
  route: string;
  reason: RequestReason;
  /** Whether it tried to store anything, as against reading. */
  hasRecords: boolean;
  /** Such as `curl/8.5 at 10.0.0.7`. */
  sender?: string;
}

/** Refusals of one kind, with no long pause between them. */
interface Run {
  consequence: Consequence;
  count: number;
  firstMs: number;
  lastMs: number;
  warning: string;
  problem: string;
}

export class Refusals {
  private counts: RefusedRequests[] = [];
  private hasUnsavedCounts = false;
  private readonly runs = new Map<string, Run>();
  /** Each buffer's rejections as they were at the last review. */
  private readonly rejectionsSeen = new Map<RecordBuffer, Record<string, number>>();

  constructor(
    private readonly clock: Clock,
    private readonly problems: Problems,
    private readonly file: StateFile<RefusedRequests[]>,
    buffers: readonly RecordBuffer[],
  ) {
    for (const buffer of buffers) this.rejectionsSeen.set(buffer, buffer.rejectedByReason);
  }

  get requests(): RefusedRequests[] {
    return this.counts.map((each) => ({ ...each }));
  }

  async load(): Promise<void> {
    this.counts = (await this.file.load()) ?? [];
  }

  /** A failure leaves the counts for the next call. The buffers report the disk's troubles. */
  async save(): Promise<void> {
    if (!this.hasUnsavedCounts) return;
    this.hasUnsavedCounts = false;
    await this.file.save(this.counts).catch(() => (this.hasUnsavedCounts = true));
  }

  countRequest({ route, reason, hasRecords, sender }: RefusedRequest): void {
    const counted = this.counts.find((each) => each.route === route && each.reason === reason);
    if (counted) counted.count++;
    else this.counts.push({ route, reason, count: 1 });
    this.hasUnsavedCounts = true;

    const { consequence, advice } = REQUEST_REASONS[reason];
    const from = sender ? ` from ${sender}` : '';
    const what = route === 'other' ? '' : ` to ${route}`;
    this.extend(`refused ${hasRecords ? 'requests' : 'reads'}${what} (${reason})`, {
      consequence: hasRecords ? consequence : 'none',
      warning: `A request${what}${from} was refused (${reason}). ${advice}`,
      problem: `Requests${what} keep being refused (${reason})${from && `, such as one${from}`}. ${advice}`,
    });
  }

  /** Notices the records that sources have rejected, and takes back what is over. Run it every few seconds. */
  review(): void {
    for (const [buffer, seen] of this.rejectionsSeen) {
      const rejections = buffer.rejectedByReason;
      for (const reason in rejections)
        if (rejections[reason] !== seen[reason]) this.noteRejection(buffer, reason);
      this.rejectionsSeen.set(buffer, rejections);
    }
    const nowMs = this.clock.monotonicMs();
    for (const [topic, { consequence, lastMs }] of this.runs) {
      if (nowMs - lastMs > TIMING[consequence].shownMs) this.problems.clear(topic);
      if (nowMs - lastMs > TIMING[consequence].pauseMs) this.runs.delete(topic);
    }
  }

  private noteRejection({ name }: RecordBuffer, reason: string): void {
    const explained = RECORD_REASONS[reason];
    if (!explained) return;
    const { element } = BUFFERS[name];
    this.extend(`rejected ${element} records (${reason})`, {
      consequence: explained.consequence,
      warning: `Some records for ${element} were rejected (${reason}). ${explained.advice}`,
      problem: `Records for ${element} keep being rejected (${reason}). ${explained.advice}`,
    });
  }

  /** A run keeps its words, so that it is logged once however many senders it has. */
  private extend(topic: string, first: Pick<Run, 'consequence' | 'warning' | 'problem'>): void {
    const nowMs = this.clock.monotonicMs();
    let run = this.runs.get(topic);
    if (!run || nowMs - run.lastMs > TIMING[run.consequence].pauseMs) {
      run = { ...first, count: 0, firstMs: nowMs, lastMs: nowMs };
      this.runs.set(topic, run);
    }
    run.count++;
    run.lastMs = nowMs;
    const hasLasted = run.count >= LASTING.count && nowMs - run.firstMs >= LASTING.ms;
    if (hasLasted && run.consequence !== 'none') this.problems.report(topic, run.problem);
    else this.problems.warn(topic, run.warning);
  }
}
