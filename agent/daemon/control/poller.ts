import { type ControlDocument, requestsIn } from '../../config/control/document.js';
import {
  type ControlMemory,
  isSameButForExtras,
  overrideInForce,
  reconcile,
  reconcileMissingBlob,
} from '../../config/control/precedence.js';
import { parseControlDocument } from '../../config/control/reader.js';
import { writeControlDocument } from '../../config/control/writer.js';
import { completeSettings, type ConfigurationWarning, type Settings } from '../../config/model.js';
import { type DocumentAddress, readDocumentBlob, writeDocumentBlob } from '../../storage/documents.js';
import { StorageError, unlessStatus } from '../../storage/failure.js';
import { backoffMs } from '../../support/backoff.js';
import { Serial } from '../../support/concurrency.js';
import { InputError, withFullStop } from '../../support/errors.js';
import type { Part } from '../../support/part.js';
import { agentLoop, type Periodic } from '../../support/periodic.js';
import { StateFile } from '../../support/state-file.js';
import { dataPaths } from '../../wad/data-paths.js';
import { identityPath, identityPhase } from '../../wad/identity.js';
import { CONTROL_CONTAINER, FLEET_CONTAINER, templateBlobName } from '../../wad/names.js';
import type { TransferRequest } from '../../wad/on-demand.js';
import type { AgentContext } from '../context.js';

export interface ControlListener {
  /** Local configuration, as it would be published. It is the same object until that changes. */
  localSettings(): Settings;
  /** Called after each look at the blob. The override may have changed too. */
  polled(transfers: readonly TransferRequest[]): void;
}

const REACHING = 'reaching the control blob';
const WRITE_ATTEMPTS = 5;
const FIRST_RETRY_MS = 500;
const FIRST_POLL_WITHIN_MS = 5000;

/** Polls the instance's control blob by ETag, applies the precedence rules, and publishes. */
export class ControlPoller {
  private memory: ControlMemory = { remembered: [] };
  private readonly file: StateFile<ControlMemory & { blob: string }>;
  private readonly address: DocumentAddress;
  /** Without a document, the blob did not parse. */
  private seen: { etag: string; document?: ControlDocument; reconciledWith?: Settings } | undefined;
  private readonly polls = new Serial();
  private readonly stopping = new AbortController();
  private loop: Periodic | undefined;
  private failures = 0;
  private readonly part: Part;

  constructor(
    private readonly context: AgentContext,
    private readonly listener: ControlListener,
  ) {
    this.address = { container: CONTROL_CONTAINER, name: identityPath(context.options.identity) };
    this.part = context.problems.part(REACHING, 'Check the network and the disk.');
    this.file = new StateFile(context.files, dataPaths.state(context.options.dataDir, 'control.json'), 1);
  }

  /** The saved override applies from the start, so that an outage does not undo it. */
  async load(): Promise<void> {
    const saved = await this.file.load();
    // A machine cloned from an image has another instance's memory.
    if (saved?.blob !== this.address.name) return;
    const { remembered = [], override, expiry } = saved;
    this.memory = {
      ...saved,
      remembered: remembered.map(completeSettings),
      override: override && completeSettings(override),
      expiry: expiry && { ...expiry, revertTo: expiry.revertTo && completeSettings(expiry.revertTo) },
    };
  }

  get override(): Settings | undefined {
    return overrideInForce(this.memory, this.context.clock.nowMs());
  }

  get expiresAtMs(): number | undefined {
    const atMs = this.memory.expiry?.atMs ?? 0;
    return atMs > this.context.clock.nowMs() ? atMs : undefined;
  }

  setInterval(intervalMs: number): void {
    const isFirst = !this.loop;
    this.loop ??= agentLoop(this.context, 'polling', () => this.pollAndReport(), {
      phase: identityPhase(this.context.options.identity),
    });
    this.loop.setPeriod(intervalMs);
    if (isFirst)
      this.loop.runWithin(
        identityPhase(this.context.options.identity) * Math.min(intervalMs, FIRST_POLL_WITHIN_MS),
      );
  }

  pollSoon(): void {
    this.loop?.runWithin(0);
  }

  /** Rejects with StorageError when the blob cannot be read or written. */
  poll(): Promise<void> {
    return this.polls.run(async () => {
      for (let attempt = 0; attempt < WRITE_ATTEMPTS; attempt++)
        if (await this.pollOnce(this.stopping.signal)) return;
    });
  }

  async stop(): Promise<void> {
    const stopped = this.loop?.stop();
    this.stopping.abort();
    await stopped;
  }

  /** After `stop`. Without a control blob, the fleet would not know of this instance or its rows. */
  async publishIfNew(timeoutMs: number): Promise<void> {
    if (this.seen || !this.context.storage.account) return;
    await this.polls.run(() => this.pollOnce(AbortSignal.timeout(timeoutMs))).catch(() => undefined);
  }

  private async pollAndReport(): Promise<void> {
    const { storage, problems } = this.context;
    if (!storage.account) return;
    try {
      await this.part.during(this.poll());
      this.failures = 0;
      problems.clear(REACHING);
    } catch (error) {
      this.loop?.runWithin(backoffMs(++this.failures, FIRST_RETRY_MS, 60_000));
      if (!(error instanceof StorageError)) throw error;
      // A connection that the other end has just closed fails once, and the next one works.
      if (this.failures > 1)
        problems.report(
          REACHING,
          `The control blob is out of reach: ${error.message}. The configuration in force stays.`,
        );
    }
  }

  /** False when someone else wrote in between, so that it has to be read again. */
  private async pollOnce(signal: AbortSignal): Promise<boolean> {
    const { storage, clock, log } = this.context;
    const read = await readDocumentBlob(storage, this.address, this.seen?.etag, signal);
    if (read.kind === 'found')
      this.seen = { etag: read.etag, document: this.parse(read.bytes, this.address, 'the control blob') };
    if (read.kind === 'missing') {
      this.seen = undefined;
      this.context.problems.clear('the control blob');
    }
    const { seen } = this;
    if (seen && !seen.document) return true;

    // An idle poll must cost nothing, however large the blob is.
    const local = this.listener.localSettings();
    if (seen?.document && seen.reconciledWith === local && !this.memory.expiry) {
      this.listener.polled(requestsIn(seen.document, clock.nowMs()));
      return true;
    }

    const { memory, write } = seen?.document
      ? reconcile(seen.document, local, this.memory, clock.nowMs())
      : reconcileMissingBlob(await this.readTemplate(signal), local, this.memory, clock.nowMs());
    const lastRemembered = this.memory.remembered[0];
    // On a full disk, remote control goes on working. Only a write has to wait, as it must be remembered first.
    const saving = this.remember(memory);
    const isSaved = await saving.then(
      () => true,
      () => false,
    );
    this.listener.polled(seen?.document ? requestsIn(seen.document, clock.nowMs()) : []);
    if (seen && isSaved && !write) seen.reconciledWith = local;
    if (!write) return true;

    await saving;
    const etag = await writeDocumentBlob(
      storage,
      this.address,
      writeControlDocument(write),
      seen ? { etag: seen.etag } : 'create',
      signal,
    );
    if (etag === undefined) return false;
    this.seen = { etag, document: write };
    const replaced = seen?.document?.isDefault ? seen.document.settings : undefined;
    if (memory.isUnmarked) {
      log.info('The control blob was edited by hand, and is now marked as an override.');
      await this.remember({ ...memory, isUnmarked: undefined });
    } else if (replaced && lastRemembered && !isSameButForExtras(replaced, lastRemembered)) {
      log.warn(
        'The control blob held earlier settings with IsDefault=true, and was replaced. To apply them, also set IsDefault to false.',
      );
    } else {
      log.debug('The control blob is published.');
    }
    return true;
  }

  private remember(memory: ControlMemory): Promise<void> {
    this.memory = memory;
    return this.file.save({ ...memory, blob: this.address.name });
  }

  private async readTemplate(signal: AbortSignal): Promise<ControlDocument | undefined> {
    const address = { container: FLEET_CONTAINER, name: templateBlobName(this.context.options.identity) };
    // A SAS may cover the control container alone.
    const read = await unlessStatus(
      [403],
      readDocumentBlob(this.context.storage, address, undefined, signal),
    );
    return read?.kind === 'found'
      ? this.parse(read.bytes, address, "the role's template", 'warning')
      : undefined;
  }

  private parse(
    bytes: Buffer,
    { container, name }: DocumentAddress,
    topic: string,
    severity: 'problem' | 'warning' = 'problem',
  ): ControlDocument | undefined {
    const { problems } = this.context;
    const warnings: ConfigurationWarning[] = [];
    try {
      const document = parseControlDocument(bytes, warnings);
      problems.clear(topic);
      problems.set(
        topic,
        'warning',
        warnings.map(({ line, message }) => `${container}/${name}, line ${line}: ${message}`),
      );
      return document;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const cause = `${container}/${name}${error.line ? ', ' : ': '}${withFullStop(error.message)}`;
      problems.set(topic, severity, [
        `${cause} It is left as it is and changes nothing: mend it, or run monagent config reset.`,
      ]);
      return undefined;
    }
  }
}
