// Tells operators how this agent is doing. Nothing depends on it, so a failure is silent and is only tried again.
import { hostname } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import {
  type AgentProcess,
  CAPABILITIES,
  HEARTBEAT_PERIOD_MS,
  heartbeatBlobName,
  type HeartbeatDocument,
  parseHeartbeat,
  SILENT_AFTER_MS,
  TABLES_PREFIX,
} from '../../config/heartbeat-document.js';
import type { Plan } from '../../config/plan.js';
import {
  type DocumentAddress,
  readDocumentBlob,
  type WriteCondition,
  writeDocumentBlob,
} from '../../storage/documents.js';
import { backoffMs } from '../../support/backoff.js';
import { errorCode } from '../../support/errors.js';
import { Periodic } from '../../support/periodic.js';
import { BUFFERS } from '../../wad/buffers.js';
import { identityPhase } from '../../wad/identity.js';
import { FLEET_CONTAINER } from '../../wad/names.js';
import type { AgentStatus } from '../../wad/status.js';
import type { AgentContext } from '../context.js';

export interface Heartbeat {
  /** For a change that an operator may be waiting to see. */
  lookSoon(): void;
  /** Says that the agent stopped on purpose, if storage answers soon. */
  stop(): Promise<void>;
}

interface Subject {
  status(): AgentStatus;
  readonly plan: Plan;
}

const LOOK_EVERY_MS = 10_000;
const SOON_MS = 1000;
/** A few changes in a row are each written at once, and after those one in each gap. */
const CHANGES = { burst: 6, gapMs: 30_000 };
const FIRST_RETRY_MS = 10_000;
const FINAL_WRITE_MS = 1000;
const RIVAL_TOPIC = 'sharing an identity';

export function startHeartbeat(context: AgentContext, agent: Subject): Heartbeat {
  const writer = new HeartbeatWriter(context, agent);
  const loop = new Periodic({
    clock: context.clock,
    phase: identityPhase(context.options.identity),
    onTheSecond: true,
    job: (signal) => writer.runOnce(signal),
    onError: () => undefined,
  });
  loop.setPeriod(LOOK_EVERY_MS);
  const lookSoon = (): void => loop.runWithin(SOON_MS * identityPhase(context.options.identity));
  lookSoon();
  return { lookSoon, stop: () => loop.stop().then(() => writer.sayStopped()) };
}

/**
 * Each write is conditional on the one before. An agent that has been restarted writes no more, so a write that
 * finds another running agent's heartbeat in place of its own shows that two are alive.
 */
export class HeartbeatWriter {
  private readonly address: DocumentAddress;
  private readonly self: AgentProcess;
  private etag: string | undefined;
  private written: unknown;
  private dueMs: number;
  private notBeforeMs = 0;
  /** When the changes written so far will have been paid for. */
  private paidUpMs = 0;
  private failures = 0;
  private rival: { agent: AgentProcess; seenMs: number; isVisible: boolean } | undefined;
  private announcedTable: string | undefined;
  private endpoint: string | undefined;

  constructor(
    private readonly context: AgentContext,
    private readonly agent: Subject,
  ) {
    const { identity, dataDir } = context.options;
    this.address = { container: FLEET_CONTAINER, name: heartbeatBlobName(identity) };
    this.self = { host: hostname(), pid: process.pid, dataDir, startedAt: agent.status().startedAt };
    this.dueMs = context.clock.monotonicMs() + HEARTBEAT_PERIOD_MS * (1 - identityPhase(identity) / 2);
  }

  /** Writes if something has changed or the period is over. Otherwise it makes no request. */
  async runOnce(signal: AbortSignal): Promise<void> {
    const nowMs = this.context.clock.monotonicMs();
    if (!this.context.storage.account || nowMs < this.notBeforeMs) return;
    this.forgetWhatIsOver(nowMs);
    const isDue = nowMs >= this.dueMs;
    const isAffordable = this.paidUpMs - nowMs < CHANGES.burst * CHANGES.gapMs;
    if (!isDue && (!isAffordable || isDeepStrictEqual(this.essentials(), this.written))) return;
    try {
      await this.write(false, signal);
      this.failures = 0;
      if (isDue) this.dueMs = nowMs + HEARTBEAT_PERIOD_MS;
      else this.paidUpMs = Math.max(this.paidUpMs, nowMs) + CHANGES.gapMs;
    } catch {
      this.notBeforeMs = nowMs + backoffMs(++this.failures, FIRST_RETRY_MS, HEARTBEAT_PERIOD_MS);
    }
  }

  async sayStopped(): Promise<void> {
    if (!this.context.storage.account || this.failures > 0) return;
    await this.write(true, AbortSignal.timeout(FINAL_WRITE_MS)).catch(() => undefined);
  }

  private forgetWhatIsOver(nowMs: number): void {
    const { rival } = this;
    if (
      rival &&
      (nowMs - rival.seenMs > SILENT_AFTER_MS || (rival.isVisible && !this.isRunningHere(rival.agent)))
    )
      this.setRival(undefined);
    // Another account holds none of what was written to the last one.
    const endpoint = this.context.storage.account?.endpoints.blob;
    if (endpoint !== this.endpoint) this.etag = this.written = this.announcedTable = undefined;
    this.endpoint = endpoint;
  }

  /** What is worth a heartbeat of its own when it changes. */
  private essentials(): unknown {
    const { problems, warnings, configSource, configExpiresAt, buffers } = this.agent.status();
    const dropped = Object.values(buffers).map((buffer) => buffer.dropped);
    const { configuration } = this.agent.plan;
    return [problems, warnings, configSource, configExpiresAt, dropped, configuration];
  }

  private async write(stopped: boolean, signal: AbortSignal): Promise<void> {
    await this.announceTable(signal);
    if (this.etag !== undefined && (await this.put(stopped, { etag: this.etag }, signal))) return;
    const read = await readDocumentBlob(this.context.storage, this.address, undefined, signal);
    const other = read.kind === 'found' ? parseHeartbeat(read.bytes) : undefined;
    if (other && !isDeepStrictEqual(other.writer, this.self)) {
      const isAlive = !other.stopped && (this.etag !== undefined || this.isRunningBeside(other));
      // The agent that has taken over is not to be shown as stopped.
      if (stopped && isAlive) return;
      this.setRival(isAlive ? other.writer : undefined);
    }
    if (!(await this.put(stopped, read.kind === 'found' ? { etag: read.etag } : 'create', signal)))
      throw new Error('another agent wrote first');
  }

  private async put(stopped: boolean, condition: WriteCondition, signal: AbortSignal): Promise<boolean> {
    const { storage, clock } = this.context;
    const essentials = this.essentials();
    // Local settings stay on the host: they say where its secrets are, and what they look like.
    const { local, ...configuration } = this.agent.plan.configuration;
    const document: HeartbeatDocument = {
      version: 1,
      writtenAt: new Date(clock.nowMs()).toISOString(),
      writer: this.self,
      rival: this.rival?.agent,
      stopped,
      capabilities: CAPABILITIES,
      status: this.agent.status(),
      configuration,
    };
    const etag = await writeDocumentBlob(storage, this.address, JSON.stringify(document), condition, signal);
    if (etag !== undefined) [this.etag, this.written] = [etag, essentials];
    return etag !== undefined;
  }

  private async announceTable(signal: AbortSignal): Promise<void> {
    const { tableName } = this.agent.plan.configuration.logs;
    if (!tableName || tableName === this.announcedTable || tableName === BUFFERS.logs.table) return;
    const { deployment, role } = this.context.options.identity;
    const address = {
      container: FLEET_CONTAINER,
      name: `${TABLES_PREFIX}${deployment}/${role}/${tableName}`,
    };
    await writeDocumentBlob(this.context.storage, address, '', 'overwrite', signal);
    this.announcedTable = tableName;
  }

  /** A second agent on one host need not wait for the first one's next heartbeat to find out. */
  private isRunningBeside({ writer, writtenAt }: HeartbeatDocument): boolean {
    const isRecent = this.context.clock.nowMs() - Date.parse(writtenAt) < SILENT_AFTER_MS;
    return isRecent && writer.dataDir !== this.self.dataDir && this.isRunningHere(writer);
  }

  private isRunningHere({ host, pid }: AgentProcess): boolean {
    if (host !== this.self.host || pid === this.self.pid || !(pid > 0)) return false;
    try {
      return process.kill(pid, 0);
    } catch (error) {
      return errorCode(error) === 'EPERM';
    }
  }

  private setRival(agent: AgentProcess | undefined): void {
    const { clock, problems } = this.context;
    this.rival = agent && { agent, seenMs: clock.monotonicMs(), isVisible: this.isRunningHere(agent) };
    if (agent)
      problems.warn(
        RIVAL_TOPIC,
        `Another agent has this identity: process ${agent.pid} on ${agent.host}. Give each its own --instance.`,
      );
    else problems.clear(RIVAL_TOPIC);
  }
}
