import type { BufferSet } from '../buffer/buffer-set.js';
import type { LocalSettings } from '../config/local/model.js';
import type { SinkSecrets } from '../config/local/sinks.js';
import type { EntityWriter } from '../storage/table-writer.js';
import { Serial } from '../support/concurrency.js';
import { errorMessage, withFullStop } from '../support/errors.js';
import type { RollUps } from '../transfer/roll-ups/roll-ups.js';
import { BUFFER_NAMES } from '../wad/buffers.js';
import { dataPaths } from '../wad/data-paths.js';
import { identityPhase } from '../wad/identity.js';
import { metricsResourceId } from '../wad/metrics.js';
import { readerStatus, ROLL_UPS, sinkOfReader, sinkReaderName } from '../wad/readers.js';
import type { AgentStatus, SinkStatus } from '../wad/status.js';
import type { AgentContext } from './context.js';
import type { SinkSet } from './sink-set.js';

const TOPIC = 'starting roll-ups and sinks';
const RETRY_MS = 5000;
/** How long roll-ups that were taken out of the configuration get to write their open windows. */
const FAREWELL_MS = 2000;

/** The readers of the buffers beside their tables: roll-ups and sinks. Their code is loaded when they are configured. */
export class FurtherReaders {
  private local: LocalSettings = {};
  private rollUps: RollUps | undefined;
  private sinks: SinkSet | undefined;
  private readonly changes = new Serial();
  private retry: NodeJS.Timeout | undefined;
  private isStopping = false;

  constructor(
    private readonly context: AgentContext,
    private readonly buffers: BufferSet,
    private readonly writer: EntityWriter,
    private readonly secrets: () => SinkSecrets,
  ) {}

  /** The buffers must have been given their readers first. */
  apply(local: LocalSettings): void {
    const { problems } = this.context;
    this.local = local;
    clearTimeout(this.retry);
    this.changes
      .run(() => this.follow())
      .then(() => problems.clear(TOPIC))
      .catch((error: unknown) => {
        problems.report(TOPIC, `Roll-ups and sinks cannot start: ${withFullStop(errorMessage(error))}`);
        if (!this.isStopping) this.retry = setTimeout(() => this.apply(this.local), RETRY_MS).unref();
      });
  }

  describe(status: AgentStatus): void {
    const { clock, options } = this.context;
    const { metrics } = this.local;
    const reader = this.buffers.byName.performanceCounters.readers.get(ROLL_UPS);
    if (metrics && reader) {
      status.metrics = { ...metrics, resourceId: metricsResourceId(metrics, options.identity) };
      status.rollUps = readerStatus(ROLL_UPS, reader.status(clock.nowMs()));
    }
    const sinks = this.sinkStatuses();
    if (sinks.length > 0) status.sinks = sinks;
  }

  async stop(deadline: AbortSignal): Promise<void> {
    this.isStopping = true;
    clearTimeout(this.retry);
    await this.changes.run(() => Promise.all([this.rollUps?.stop(deadline), this.sinks?.stop(deadline)]));
  }

  /** A sink that is no longer configured is listed for as long as records are due for it. */
  private sinkStatuses(): SinkStatus[] {
    return BUFFER_NAMES.flatMap((buffer) =>
      [...this.buffers.byName[buffer].readers].flatMap((reader) => {
        const readerName = reader.name;
        const sink = this.local.sinks?.find(({ name }) => sinkReaderName(name) === readerName);
        const [name, configured] = [
          sink?.name ?? sinkOfReader(readerName),
          sink?.routes[buffer] !== undefined,
        ];
        if (name === undefined || (!configured && reader.owedBytes === 0)) return [];
        return {
          name,
          buffer,
          configured,
          ...readerStatus(readerName, reader.status(this.context.clock.nowMs())),
        };
      }),
    );
  }

  private async follow(): Promise<void> {
    const steps = [this.followSinks(), this.followMetrics()];
    await Promise.allSettled(steps);
    await Promise.all(steps);
  }

  private async followSinks(): Promise<void> {
    if (this.local.sinks)
      this.sinks ??= new (await import('./sink-set.js')).SinkSet(this.context, this.buffers, this.secrets);
    await this.sinks?.apply(this.local.sinks ?? []);
  }

  private async followMetrics(): Promise<void> {
    const { metrics } = this.local;
    if (!metrics) {
      await this.rollUps?.stop(AbortSignal.timeout(FAREWELL_MS));
      this.rollUps = undefined;
    } else if (this.rollUps) {
      this.rollUps.settings = metrics;
    } else {
      const { RollUps } = await import('../transfer/roll-ups/roll-ups.js');
      const { dataDir, identity } = this.context.options;
      const buffer = this.buffers.byName.performanceCounters;
      const [statePath, phase] = [dataPaths.state(dataDir, 'roll-ups.json'), identityPhase(identity)];
      const parts = { ...this.context, buffer, writer: this.writer, statePath, phase };
      this.rollUps = new RollUps(parts, buffer.readers.get(ROLL_UPS)!, metrics);
      this.rollUps.start();
    }
  }
}
