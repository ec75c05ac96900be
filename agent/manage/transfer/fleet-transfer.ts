import { SILENT_AFTER_MS } from '../../config/heartbeat-document.js';
import { DEFAULT_POLL_INTERVAL_SECONDS } from '../../config/model.js';
import { StorageError } from '../../storage/failure.js';
import { prepareQueue } from '../../storage/queues.js';
import { SharedQueue } from '../../storage/shared-queue.js';
import { slept } from '../../support/clock.js';
import { formatDuration } from '../../support/duration.js';
import { errorMessage } from '../../support/errors.js';
import { type Identity, identityPath } from '../../wad/identity.js';
import type { Search, TransferRequest } from '../../wad/on-demand.js';
import { formatTicks, MAX_TICKS, ticksFromMs, ticksToMs } from '../../wad/ticks.js';
import { type Abortable, fanOut, type FleetContext, sharedSignal } from '../context.js';
import { FleetError } from '../errors.js';
import { listHeartbeats, readHeartbeat } from '../instance-state.js';
import { requireInstances, type Scope } from '../scope.js';
import {
  addRequest,
  CLOCKS_DIFFER_MS,
  newRequest,
  type OnDemandTransferOptions,
  removeRequests,
} from './requests.js';
import { dropSearch, keepSearchListed, newSearch, type SearchTerms } from './search-requests.js';
import { OnDemandTransferInfo } from './transfer-info.js';

export interface FleetTransferOptions extends OnDemandTransferOptions, SearchTerms, Abortable {
  /** Waits for each instance's notification, and ends its request. */
  wait?: boolean;
  /** How long to wait. By default ten minutes, and for a search two minutes more than the slowest poll. */
  timeoutMs?: number;
  /** Called with every instance whenever the state of one has changed. */
  onProgress?(this: void, instances: readonly InstanceTransfer[]): void;
}

export interface InstanceTransfer extends Identity {
  requestId: string;
  state:
    | 'pending'
    /** The request is listed. Without `wait`, this is as far as it gets. */
    | 'requested'
    | 'done'
    | 'failed'
    /** It has long been gone, or is stopped and so cannot answer a search. It was not asked. */
    | 'skipped'
    /** It did not answer in time, and the request is withdrawn. */
    | 'timed-out'
    /** The signal aborted, and the request is withdrawn. */
    | 'withdrawn';
  /** The rows or files that were sent, if the agent says. */
  itemCount: number | null;
  /** Set when a quota had taken records that may have been in the range. It is now, if none was left. */
  missingBefore: string | null;
  message: string | null;
  /** Of an answered search: how many of the rows are matches. */
  matchCount?: number;
  /** Of an answered search: whether there were older matches, beyond the limit. */
  limitReached?: boolean;
  /** Of an answered search: how far back the instance could see. Null for an empty buffer. */
  oldestBuffered?: string | null;
}

const DEFAULT_TIMEOUT_MS = 10 * 60_000;
const SEARCH_TIME_MS = 2 * 60_000;
const LOOK_EVERY_MS = 1000;
const LOOKS_BETWEEN_CHECKS = 5;

function isPassing(error: unknown): boolean {
  return error instanceof StorageError && (error.status === undefined || error.isThrottling);
}

/** One on-demand request, made of many instances under one id. */
export class FleetTransfer {
  private readonly request: TransferRequest;
  private readonly instances = new Map<string, InstanceTransfer>();
  /** Where the request is, or may be, listed. */
  private readonly listed = new Set<InstanceTransfer>();
  private readonly signal: AbortSignal;
  private timeoutMs: number;

  constructor(
    private readonly context: FleetContext,
    buffer: string,
    private readonly options: FleetTransferOptions,
  ) {
    this.request = newRequest(context, buffer, options);
    this.request.search = newSearch(this.request.buffer, options);
    this.timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    if (options.wait) this.request.notificationQueueName ??= `monagent-${this.request.requestId}`;
    this.signal = sharedSignal(options.signal);
  }

  /** An abort or a time-out is no rejection: the requests are withdrawn, and the result says so. */
  async run(scope: Scope): Promise<InstanceTransfer[]> {
    const { wait, notificationQueueName: givenQueue } = this.options;
    await this.findInstances(scope);
    if (this.request.search) await this.prepareSearch(this.request.search, scope);
    this.options.onProgress?.([...this.instances.values()]);
    const queue = new SharedQueue(this.context.storage, this.request.notificationQueueName ?? '');
    try {
      if (queue.name) await prepareQueue(this.context.storage, queue.name);
      await fanOut(this.inState('pending'), {}, (instance) => this.ask(instance));
      if (wait) await this.awaitNotifications(queue);
    } finally {
      if (wait || this.signal.aborted) await this.withdraw();
      // A SAS may not allow this, and an empty queue costs nothing.
      if (wait && givenQueue === undefined) await queue.delete().catch(() => undefined);
    }
    return [...this.instances.values()];
  }

  private async findInstances(scope: Scope): Promise<void> {
    const { context, signal } = this;
    const heartbeats = await listHeartbeats(context, scope, signal);
    for (const identity of await requireInstances(context, scope, signal)) {
      const nowMs = context.clock.nowMs();
      const silentMs = nowMs - (heartbeats.get(identityPath(identity))?.modifiedMs ?? nowMs);
      // Otherwise every transfer would wait out its time for each instance that was ever scaled away.
      const isGone = silentMs > SILENT_AFTER_MS && scope.instance === undefined;
      this.instances.set(identityPath(identity), {
        ...identity,
        requestId: this.request.requestId,
        state: isGone ? 'skipped' : 'pending',
        itemCount: null,
        missingBefore: null,
        message: isGone ? `last seen ${formatDuration(silentMs / 1000)} ago. Name it to ask it anyway` : null,
      });
    }
  }

  /** Passes over the instances that would never answer, and settles how long the others get. */
  private async prepareSearch(search: Search, scope: Scope): Promise<void> {
    const { context, options, signal } = this;
    let pollSeconds = 0;
    await fanOut(this.inState('pending'), {}, async (instance) => {
      // Whatever is wrong with storage shows when the instance is asked.
      const heartbeat = await readHeartbeat(context, instance, signal).catch(() => undefined);
      if (heartbeat && !heartbeat.capabilities.includes('search'))
        Object.assign(instance, { state: 'failed', message: 'its agent is too old to search. Upgrade it' });
      else if (heartbeat?.stopped && options.wait && scope.instance === undefined)
        Object.assign(instance, {
          state: 'skipped',
          message: 'its agent is stopped. Name it to ask it anyway',
        });
      else
        pollSeconds = Math.max(
          pollSeconds,
          heartbeat?.configuration.pollIntervalSeconds ?? DEFAULT_POLL_INTERVAL_SECONDS,
        );
    });
    this.timeoutMs = options.timeoutMs ?? pollSeconds * 1000 + SEARCH_TIME_MS;
    // If this process dies, its requests lapse by themselves.
    const lapsesAtMs = context.clock.nowMs() + Math.ceil(this.timeoutMs) + CLOCKS_DIFFER_MS;
    if (options.wait && lapsesAtMs < ticksToMs(MAX_TICKS)) search.expiresAt = ticksFromMs(lapsesAtMs);
  }

  private async ask(instance: InstanceTransfer): Promise<void> {
    try {
      await addRequest(this.context, instance, this.request, this.signal);
      this.listed.add(instance);
      this.update(instance, { state: 'requested' });
    } catch (error) {
      // The write may have been made all the same.
      if (isPassing(error)) this.listed.add(instance);
      this.update(
        instance,
        this.signal.aborted ? { state: 'withdrawn' } : { state: 'failed', message: errorMessage(error) },
      );
    }
  }

  private async awaitNotifications(queue: SharedQueue): Promise<void> {
    const { clock } = this.context;
    const deadlineMs = clock.monotonicMs() + this.timeoutMs;
    for (let looks = 1; this.inState('requested').length > 0; looks++) {
      const leftMs = deadlineMs - clock.monotonicMs();
      if (leftMs <= 0 || !(await slept(clock, Math.min(LOOK_EVERY_MS, leftMs), this.signal))) return;
      try {
        await queue.takeMessages((text) => this.take(text), this.signal);
      } catch (error) {
        // The agents work on through an outage, but a refusal will not mend itself.
        if (!isPassing(error) && !this.signal.aborted)
          throw new Error(`the queue ${queue.name} cannot be read: ${errorMessage(error)}`, { cause: error });
      }
      const finished = this.inState('done').filter((instance) => this.listed.has(instance));
      await fanOut(finished, {}, (instance) => this.end(instance).catch(() => undefined));
      if (looks % LOOKS_BETWEEN_CHECKS === 0) await this.keepListed();
    }
  }

  /** A client that does not know of searches drops them when it rewrites a blob, so they are asked for again. */
  private async keepListed(): Promise<void> {
    const { search } = this.request;
    if (!search) return;
    await fanOut(this.inState('requested'), {}, async (instance) => {
      const kept = keepSearchListed(this.context, instance, { ...this.request, search }, this.signal);
      // A blob that is out of reach now gets another look next time.
      if (!(await kept.catch(() => true)))
        this.update(instance, { state: 'failed', message: 'someone else cancelled the search' });
    });
  }

  /** Whether the message is about this request. */
  private take(text: string): boolean {
    let info: OnDemandTransferInfo;
    try {
      info = OnDemandTransferInfo.fromQueueMessage(text);
    } catch {
      return false;
    }
    const instance = this.instances.get(`${info.deploymentId}/${info.roleName}/${info.roleInstanceId}`);
    if (!instance || info.requestId.toLowerCase() !== this.request.requestId) return false;
    const { itemCount = null, evicted, oldestBuffered, matchCount, limitReached = false } = info;
    const found = this.request.search && { matchCount, limitReached, oldestBuffered: oldestBuffered ?? null };
    const wholeFrom = oldestBuffered ?? formatTicks(ticksFromMs(this.context.clock.nowMs()));
    const missingBefore = evicted && wholeFrom > formatTicks(this.request.from) ? wholeFrom : null;
    if (instance.state !== 'done')
      this.update(instance, { state: 'done', itemCount, missingBefore, message: null, ...found });
    return true;
  }

  private async end(instance: InstanceTransfer): Promise<void> {
    try {
      const { requestId, search } = this.request;
      if (search) await dropSearch(this.context, instance, requestId);
      else await removeRequests(this.context, instance, (request) => request.requestId === requestId);
    } catch (error) {
      if (!(error instanceof FleetError && error.code === 'not-found')) throw error;
    }
    this.listed.delete(instance);
  }

  private async withdraw(): Promise<void> {
    const state = this.signal.aborted ? 'withdrawn' : 'timed-out';
    await fanOut([...this.listed], {}, async (instance) => {
      try {
        await this.end(instance);
        if (instance.state === 'requested') this.update(instance, { state });
      } catch (error) {
        const message = `the request may still be listed (${errorMessage(error)}). Run monagent transfer end ${instance.requestId}`;
        this.update(instance, { state: 'failed', message });
      }
    });
  }

  private inState(state: InstanceTransfer['state']): InstanceTransfer[] {
    return [...this.instances.values()].filter((instance) => instance.state === state);
  }

  private update(instance: InstanceTransfer, changes: Partial<InstanceTransfer>): void {
    Object.assign(instance, changes);
    this.options.onProgress?.([...this.instances.values()]);
  }
}
