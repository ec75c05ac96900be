import type { BufferSet } from '../buffer/buffer-set.js';
import type { SinkSecrets } from '../config/local/sinks.js';
import type { Plan } from '../config/plan.js';
import { Directories } from '../directories/directories.js';
import { postMessage } from '../storage/queues.js';
import { AzureTableWriter } from '../storage/table-writer.js';
import { sharedAbortController } from '../support/concurrency.js';
import { OnDemandTransfers } from '../transfer/on-demand.js';
import { rowRangeTransfer } from '../transfer/range-transfer.js';
import { RowPump } from '../transfer/row-pump.js';
import { ScheduledTransfer, type TransferParts } from '../transfer/scheduled-transfer.js';
import { setRowAside } from '../transfer/set-aside.js';
import { BUFFER_NAMES, type BufferName, mapBuffers } from '../wad/buffers.js';
import { dataPaths } from '../wad/data-paths.js';
import { identityPhase } from '../wad/identity.js';
import type { AgentStatus } from '../wad/status.js';
import { scheduleOf } from './buffer-settings.js';
import type { AgentContext } from './context.js';
import { FurtherReaders } from './further-readers.js';

/** Everything that moves data off the host: a schedule for each buffer, the files, on-demand requests, roll-ups and sinks. */
export class Transfers {
  readonly onDemand: OnDemandTransfers;
  readonly further: FurtherReaders;
  private readonly scheduled: Record<BufferName, ScheduledTransfer>;
  private readonly directories: Directories;

  constructor(
    private readonly context: AgentContext,
    buffers: BufferSet,
    recheck: () => Promise<void>,
    sinkSecrets: () => SinkSecrets,
  ) {
    const { options, clock, problems, storage, log } = context;
    const writer = new AzureTableWriter(storage);
    this.further = new FurtherReaders(context, buffers, writer, sinkSecrets);
    const parts = mapBuffers((name): TransferParts => {
      const buffer = buffers.byName[name];
      const setAside = setRowAside.bind(
        undefined,
        dataPaths.state(options.dataDir, `refused-${name}.jsonl`),
        log,
      );
      return {
        buffer,
        reader: buffer.table,
        clock,
        problems,
        pump: new RowPump({ buffer, writer, clock, problems, setAside }),
      };
    });
    const timing = {
      phase: identityPhase(options.identity),
      hasAccount: () => storage.account !== undefined,
    };
    this.scheduled = mapBuffers((name) => new ScheduledTransfer(parts[name], timing));
    this.directories = new Directories({ ...context, buffers }, this.scheduled.directories);
    this.onDemand = new OnDemandTransfers({
      ...context,
      identity: options.identity,
      statePath: dataPaths.state(options.dataDir, 'on-demand.json'),
      transfers: mapBuffers((name) =>
        name === 'directories' ? this.directories.transferRange : rowRangeTransfer(parts[name]),
      ),
      postMessage: (queue, text, signal) => postMessage(storage, queue, text, signal),
      recheck,
    });
  }

  get unsentFiles(): AgentStatus['unsentFiles'] {
    return this.directories.unsent;
  }

  async load(): Promise<void> {
    await Promise.all([this.onDemand.load(), this.directories.load()]);
  }

  apply(plan: Plan): void {
    for (const name of BUFFER_NAMES)
      this.scheduled[name].apply(scheduleOf(plan.configuration, name, this.context.options.account));
    this.directories.apply(plan);
    this.further.apply(plan.configuration.local ?? {});
  }

  /** Makes a last scheduled transfer. What misses the deadline waits on disk. */
  async stop(timeoutMs: number): Promise<void> {
    await this.onDemand.stop();
    const deadline = sharedAbortController();
    const timer = setTimeout(() => deadline.abort(), timeoutMs);
    const forTables = this.context.storage.account ? deadline.signal : AbortSignal.abort();
    await Promise.all([
      ...BUFFER_NAMES.map(async (name) => {
        // Uploads add rows, so they end first.
        if (name === 'directories') await this.directories.stop(forTables);
        await this.scheduled[name].stop(forTables);
      }),
      this.further.stop(deadline.signal),
    ]);
    clearTimeout(timer);
  }
}
