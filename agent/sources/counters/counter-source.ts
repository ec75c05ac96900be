import type { Plan } from '../../config/plan.js';
import { errorMessage } from '../../support/errors.js';
import { Periodic } from '../../support/periodic.js';
import { counterRow } from '../../wad/rows.js';
import { ticksFromMs } from '../../wad/ticks.js';
import type { Source, SourceContext } from '../source.js';
import type { HostCounters } from './counter-object.js';
import { readRequests } from './counter-requests.js';
import { Sampler } from './sampler.js';
import { Snapshot } from './snapshot.js';
import type { SuppliedCounters } from './supplied-counters.js';
import { Typeperf } from './typeperf.js';

const TOPIC = 'sampling counters';
const PACE_TOPIC = 'the pace of sampling';
/** After sampling, the agent rests this many times as long as it took, whatever the configuration asks. */
const REST_FACTOR = 9;
/** A tick also seems slow when the machine was paused during it, and counters matter most just after that. */
const MAX_REST_MS = 5000;
/** One slow tick on a busy host is not worth a warning. */
const LATE_TICKS_TOLERATED = 2;

/** Samples the configured counters into their buffer, with one timer and one append a tick. */
export class CounterSource implements Source {
  private readonly sampler: Sampler;
  private readonly typeperf: Typeperf | undefined;
  private readonly loop: Periodic;
  private restUntilMs = 0;
  private lateTicks = 0;

  constructor(
    private readonly context: SourceContext,
    private readonly host: HostCounters,
    supplied: SuppliedCounters,
  ) {
    this.typeperf = host.typeperf === undefined ? undefined : new Typeperf(context, host.typeperf);
    this.sampler = new Sampler(host.objects, supplied, this.typeperf);
    this.loop = new Periodic({
      clock: context.clock,
      job: () => this.tick(),
      onError: (error) =>
        context.problems.report(TOPIC, `Counters cannot be sampled: ${errorMessage(error)}.`),
    });
  }

  apply(plan: Plan): void {
    const { clock, problems } = this.context;
    const { requests, malformed } = readRequests(plan.configuration.performanceCounters.counters);
    problems.set(
      'counter specifiers',
      'warning',
      malformed.map(({ message }) => message),
    );
    this.typeperf?.configure(requests);
    this.sampler.configure(requests, clock.monotonicMs());
    this.prepareNextTick();
  }

  async stop(): Promise<void> {
    await Promise.all([this.loop.stop(), this.typeperf?.stop()]);
    await this.host.close?.();
    for (const topic of [TOPIC, PACE_TOPIC]) this.context.problems.clear(topic);
  }

  private async tick(): Promise<void> {
    const { clock, buffers, problems } = this.context;
    const startMs = clock.monotonicMs();
    // A change of configuration during the last tick may have brought this one forward.
    if (startMs + 1 < this.restUntilMs) return this.prepareNextTick();
    try {
      const samples = await this.sampler.sample(
        new Snapshot(startMs, this.host.root),
        ticksFromMs(clock.nowMs()),
      );
      // A slow disk must not delay the next sample. The buffer bounds what waits.
      if (samples.length > 0) void buffers.performanceCounters.appendOrCount(samples.map(counterRow));
      problems.clear(TOPIC);
    } finally {
      const endMs = clock.monotonicMs();
      const restMs = (endMs - startMs) * REST_FACTOR;
      this.restUntilMs = endMs + Math.min(restMs, MAX_REST_MS);
      this.noteLateness(this.restUntilMs > this.sampler.nextDueMs, restMs > MAX_REST_MS);
      this.prepareNextTick();
    }
  }

  private noteLateness(isLate: boolean, wasVerySlow: boolean): void {
    this.lateTicks = isLate ? this.lateTicks + 1 : 0;
    const isWorthSaying = isLate && (wasVerySlow || this.lateTicks > LATE_TICKS_TOLERATED);
    const message =
      'Counters are sampled less often than configured, because reading them was slow. If this lasts, use fewer wildcards or longer sample rates.';
    this.context.problems.set(PACE_TOPIC, 'warning', isWorthSaying ? [message] : []);
  }

  private prepareNextTick(): void {
    const { clock, problems } = this.context;
    problems.set('absent counters', 'warning', this.sampler.warnings);
    this.loop.runWithin(Math.max(this.sampler.nextDueMs, this.restUntilMs) - clock.monotonicMs());
  }
}
