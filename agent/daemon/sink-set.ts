import { isDeepStrictEqual } from 'node:util';
import type { BufferSet } from '../buffer/buffer-set.js';
import type { SinkRoute, SinkSettings } from '../config/local/model.js';
import type { SinkSecrets } from '../config/local/sinks.js';
import { CounterPath } from '../sources/counters/counter-path.js';
import type { Clock } from '../support/clock.js';
import { ScheduledTransfer } from '../transfer/scheduled-transfer.js';
import { loadSink } from '../transfer/sinks/load-sink.js';
import { SinkClient } from '../transfer/sinks/sink-client.js';
import { SinkDelivery } from '../transfer/sinks/sink-delivery.js';
import { BUFFER_NAMES } from '../wad/buffers.js';
import { identityPhase } from '../wad/identity.js';
import type { BufferedRow } from '../wad/keys.js';
import { highestPassing } from '../wad/levels.js';
import { sinkReaderName } from '../wad/readers.js';
import type { AgentContext } from './context.js';
import type { AgentOptions } from './options.js';

interface RunningSink {
  settings: SinkSettings;
  client: SinkClient;
  transfers: { transfer: ScheduledTransfer; delivery: SinkDelivery }[];
}

// One lane keeps a buffer's records in order, and bounds what a dead sink holds in memory.
const ONE_LANE = { oldest: 1, newest: 0, live: 0 };
/** At a stop, a sink that is already failing gets only this long. */
const LAST_CHANCE_MS = 1000;

/** A hub that names no way to sign in takes the agent's own, if it has no key. */
export async function openSink(
  given: SinkSettings,
  { identity, account, listen, unref }: AgentOptions,
  clock: Clock,
  secrets: () => SinkSecrets,
): Promise<SinkClient> {
  const settings = { ...given, auth: given.auth ?? (given.kind === 'EventHub' ? account.auth : undefined) };
  const secret = (): string | undefined => secrets().get(settings.name);
  const host = { identity, clock, secret, listen, unref, allowInsecure: account.allowInsecure };
  return new SinkClient(settings, await loadSink(settings), host);
}

/** The sinks that are configured, each with a transfer for every buffer that goes to it. */
export class SinkSet {
  private running: RunningSink[] = [];

  constructor(
    private readonly context: AgentContext,
    private readonly buffers: BufferSet,
    private readonly secrets: () => SinkSecrets,
  ) {}

  /** A sink that has changed starts again from its cursors. The others go on. Calls must not overlap. */
  async apply(wanted: readonly SinkSettings[]): Promise<void> {
    const { options, clock } = this.context;
    const isWanted = ({ settings }: RunningSink): boolean =>
      wanted.some((each) => isDeepStrictEqual(each, settings));
    const ending = this.running.filter((sink) => !isWanted(sink));
    this.running = this.running.filter(isWanted);
    await Promise.all(ending.map((sink) => this.end(sink, AbortSignal.abort())));
    for (const settings of wanted) {
      if (this.running.some((sink) => sink.settings.name === settings.name)) continue;
      const client = await openSink(settings, options, clock, this.secrets);
      this.running.push({ settings, client, transfers: this.begin(client) });
    }
  }

  async stop(deadline: AbortSignal): Promise<void> {
    await Promise.all(this.running.splice(0).map((sink) => this.end(sink, deadline)));
  }

  private begin(client: SinkClient): RunningSink['transfers'] {
    const { name: sink, routes } = client.settings;
    return BUFFER_NAMES.flatMap((name) => {
      const [buffer, route] = [this.buffers.byName[name], routes[name]];
      const reader = buffer.readers.get(sinkReaderName(sink));
      // A buffer that no longer goes here still sends what was due. Counters wait, as nothing says which were meant.
      if (!reader || (!route && name === 'performanceCounters')) return [];
      const parts = { ...this.context, client, buffer, reader };
      const delivery = new SinkDelivery({
        ...parts,
        wants: route?.counters && counterChooser(route.counters),
      });
      const phase = identityPhase(this.context.options.identity);
      const transfer = new ScheduledTransfer({ ...parts, pump: delivery }, { phase, lanes: ONE_LANE });
      const level = highestPassing(route?.levelFilter ?? 'Undefined');
      transfer.apply({ periodMs: (route?.periodSeconds ?? 0) * 1000, level, contextRecords: 0 });
      return { transfer, delivery };
    });
  }

  private async end({ client, transfers }: RunningSink, deadline: AbortSignal): Promise<void> {
    const { problems } = this.context;
    const stopping = transfers.map(async ({ transfer, delivery }) => {
      await transfer.stop(
        delivery.isFailing ? AbortSignal.any([deadline, AbortSignal.timeout(LAST_CHANCE_MS)]) : deadline,
      );
      problems.removePart(delivery.part.name);
      problems.withdraw(delivery.part.name);
    });
    await Promise.all(stopping);
    client.close();
  }
}

/** A counter's own `sinks` overrides the buffer's. */
function counterChooser({
  sent,
  withheld,
  othersAreSent,
}: NonNullable<SinkRoute['counters']>): (row: BufferedRow) => boolean {
  const coveredBy = (specifiers: string[]): ((name: CounterPath) => boolean) => {
    const paths = specifiers
      .map((each) => CounterPath.parse(each))
      .filter((path) => path instanceof CounterPath);
    return (name) => paths.some((path) => path.covers(name));
  };
  const [isSent, isWithheld] = [coveredBy(sent), coveredBy(withheld)];
  return ({ bytes, start, end }) => {
    const { CounterName } = JSON.parse(`{${bytes.toString('utf8', start, end)}}`) as { CounterName: string };
    const name = CounterPath.parse(CounterName);
    if (!(name instanceof CounterPath)) return othersAreSent;
    return isSent(name) || (othersAreSent && !isWithheld(name));
  };
}
