import { backoffMs } from '../support/backoff.js';
import { type Clock, slept } from '../support/clock.js';
import { sharedAbortController } from '../support/concurrency.js';
import { errorMessage, quote } from '../support/errors.js';
import type { FileSystem } from '../support/file-system.js';
import { withDefaults } from '../support/json.js';
import type { Log } from '../support/log.js';
import type { Problems } from '../support/problems.js';
import { StateFile } from '../support/state-file.js';
import { type BufferName, BUFFERS } from '../wad/buffers.js';
import type { Identity } from '../wad/identity.js';
import { CONTAINER_NAME_RULE, isContainerName } from '../wad/names.js';
import { encodeNotification } from '../wad/notification.js';
import type { TransferRequest } from '../wad/on-demand.js';
import { earlier, ticksFromMs } from '../wad/ticks.js';
import type { RangeProgress } from './range-progress.js';
import type { RangeTransfer } from './range-transfer.js';

export interface OnDemandOptions {
  identity: Identity;
  transfers: Record<BufferName, RangeTransfer>;
  postMessage(queue: string, text: string, signal: AbortSignal): Promise<void>;
  /** Looks at the control blob again, and so calls `update`. */
  recheck(): Promise<void>;
  statePath: string;
  files: FileSystem;
  clock: Clock;
  log: Log;
  problems: Problems;
}

interface Underway extends Omit<RangeProgress, 'save'> {
  /** The range ends no later than this. */
  beganAtMs: number;
}

/** Keyed by buffer and request id. */
interface State {
  underway: Record<string, Underway>;
  done: string[];
}

const DONE_REMEMBERED = 200;

const keyOf = ({ buffer, requestId }: TransferRequest): string => `${buffer}/${requestId}`;

/** Runs each request in the control blob once, however often the blob is rewritten or the agent restarts. */
export class OnDemandTransfers {
  private state: State = { underway: {}, done: [] };
  private readonly file: StateFile<State>;
  private readonly running = new Map<string, { cancel: AbortController; finished: Promise<void> }>();
  private isStopped = false;

  constructor(private readonly options: OnDemandOptions) {
    this.file = new StateFile(options.files, options.statePath, 1);
  }

  async load(): Promise<void> {
    this.state = withDefaults(this.state, await this.file.load());
  }

  /** Starts the requests that are new, and cancels those that are no longer listed. */
  update(requests: readonly TransferRequest[]): void {
    if (this.isStopped) return;
    const listed = requests.map(keyOf);
    const { underway, done } = this.state;
    for (const key of Object.keys(underway).filter((each) => !listed.includes(each))) {
      this.running.get(key)?.cancel.abort();
      delete underway[key];
      this.options.log.info(`The on-demand transfer ${key} was cancelled.`);
      void this.save();
    }
    // The oldest are forgotten, but never one that is still listed.
    this.state.done = done.filter(
      (key, position) => position >= done.length - DONE_REMEMBERED || listed.includes(key),
    );
    for (const request of requests) {
      const key = keyOf(request);
      if (done.includes(key) || this.running.has(key)) continue;
      const cancel = sharedAbortController();
      this.running.set(key, {
        cancel,
        finished: this.run(request, cancel.signal).finally(() => this.running.delete(key)),
      });
    }
    const misnamed = requests.flatMap(({ notificationQueueName: name }) =>
      name === undefined || isContainerName(name) ? [] : name,
    );
    const messages = misnamed.map(
      (name) =>
        `A transfer cannot be announced: ${quote(name)} is not a queue name (${CONTAINER_NAME_RULE}).`,
    );
    this.options.problems.set('a notification queue', 'problem', messages);
  }

  /** What is unfinished goes on at the next start. */
  async stop(): Promise<void> {
    this.isStopped = true;
    for (const { cancel } of this.running.values()) cancel.abort();
    await Promise.all([...this.running.values()].map(({ finished }) => finished));
    await this.save();
  }

  private async run(request: TransferRequest, signal: AbortSignal): Promise<void> {
    const { clock, log, problems } = this.options;
    const key = keyOf(request);
    // A buffer has one transfer at a time, but any number of searches.
    const topic = request.search
      ? `the search ${key}`
      : `the on-demand transfer of ${BUFFERS[request.buffer].element}`;
    log.info(`The on-demand transfer ${key} ${key in this.state.underway ? 'resumes' : 'begins'}.`);
    const underway = (this.state.underway[key] ??= {
      beganAtMs: clock.nowMs() + 1,
      itemCount: 0,
      finishedSegments: [],
    });
    await this.save();
    for (let failures = 1; ; failures++) {
      try {
        await this.attempt(request, underway, signal);
        break;
      } catch (error) {
        if (!signal.aborted)
          problems.report(topic, `The on-demand transfer ${key} is held up: ${errorMessage(error)}.`);
        if (!(await slept(clock, backoffMs(failures), signal))) break;
      }
    }
    problems[signal.aborted ? 'withdraw' : 'clear'](topic);
  }

  private async attempt(request: TransferRequest, underway: Underway, signal: AbortSignal): Promise<void> {
    const { identity, transfers, log } = this.options;
    const to = earlier(request.to, ticksFromMs(underway.beganAtMs));
    const progress = Object.assign(underway, { save: () => this.save() });
    const outcome = await transfers[request.buffer]({ ...request, to }, progress, signal);

    const queue = request.notificationQueueName;
    if (queue !== undefined && isContainerName(queue)) {
      // A request that was withdrawn since the last poll gets no notification.
      await this.options.recheck();
      signal.throwIfAborted();
      await this.options.postMessage(queue, encodeNotification(identity, request, outcome), signal);
    }
    const key = keyOf(request);
    delete this.state.underway[key];
    this.state.done.push(key);
    await this.save();
    log.info(`The on-demand transfer ${key} sent ${outcome.itemCount} items.`);
  }

  /** A full disk must not stop a transfer. At worst a restart then repeats it, which doubles no row. */
  private save(): Promise<void> {
    return this.file.save(this.state).catch((error: unknown) => {
      this.options.log.warn(`The progress of on-demand transfers cannot be saved: ${errorMessage(error)}.`);
    });
  }
}
