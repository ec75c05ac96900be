import { isDeepStrictEqual } from 'node:util';
import { differences } from '../../config/differences.js';
import type { Host } from '../../config/host.js';
import type { Settings } from '../../config/model.js';
import { type LocalConfiguration, makePlan, type Plan, publishedSettings } from '../../config/plan.js';
import { agentLoop, type Periodic } from '../../support/periodic.js';
import type { TransferRequest } from '../../wad/on-demand.js';
import type { AgentContext } from '../context.js';
import { LocalConfigurationSource } from './local-configuration.js';
import { ControlPoller } from './poller.js';

const LONGEST_WAIT_MS = 5000;

export interface PlanListener {
  apply(plan: Plan): void;
  requested(transfers: readonly TransferRequest[]): void;
}

/** Keeps the plan in step with local configuration and the control blob, and logs each change with its source. */
export class Configurator {
  plan: Plan;
  readonly control: ControlPoller;
  readonly local: LocalConfigurationSource;
  private madeFrom: { local: LocalConfiguration; override: Settings | undefined };
  private published: Settings | undefined;
  private listener: PlanListener | undefined;
  private expiring: Periodic | undefined;

  private constructor(
    private readonly context: AgentContext,
    readonly host: Host,
  ) {
    this.local = new LocalConfigurationSource(context);
    this.control = new ControlPoller(context, {
      localSettings: () => (this.published ??= publishedSettings(this.local.current.configuration, host)),
      polled: (transfers) => {
        this.replan();
        this.awaitExpiry();
        this.listener?.requested(transfers);
      },
    });
    this.madeFrom = { local: this.local.current, override: undefined };
    this.plan = makePlan(this.local.current, undefined, host);
  }

  /** Touches no network. */
  static async load(context: AgentContext, host: Host): Promise<Configurator> {
    const configurator = new Configurator(context, host);
    await Promise.all([configurator.local.refresh(), configurator.control.load()]);
    configurator.replan();
    return configurator;
  }

  start(listener: PlanListener): void {
    this.listener = listener;
    this.context.log.info(`The configuration comes from ${this.plan.source}.`);
    this.announce();
    this.awaitExpiry();
  }

  /** Looks at the local file. */
  async refresh(force = false): Promise<void> {
    if (await this.local.refresh(force)) this.published = undefined;
    if (this.replan() || force) this.control.pollSoon();
  }

  async stop(): Promise<void> {
    this.listener = undefined;
    await Promise.all([this.expiring?.stop(), this.control.stop()]);
  }

  /** The wall clock may step, so a long wait is made in short ones. */
  private awaitExpiry(): void {
    const { expiresAtMs } = this.control;
    if (expiresAtMs === undefined || !this.listener) return;
    this.expiring ??= agentLoop(this.context, 'taking back a temporary configuration', () => this.expire());
    this.expiring.runWithin(Math.min(LONGEST_WAIT_MS, expiresAtMs - this.context.clock.nowMs() + 1));
  }

  private expire(): Promise<void> {
    if (this.replan()) this.control.pollSoon();
    this.awaitExpiry();
    return Promise.resolve();
  }

  /** Returns whether what the plan is made from has changed. */
  private replan(): boolean {
    const inputs = { local: this.local.current, override: this.control.override };
    if (inputs.local === this.madeFrom.local && isDeepStrictEqual(inputs.override, this.madeFrom.override))
      return false;
    const before = this.plan;
    [this.madeFrom, this.plan] = [inputs, makePlan(inputs.local, inputs.override, this.host)];
    if (this.listener && !isDeepStrictEqual(before, this.plan)) {
      const changes = differences(before.configuration, this.plan.configuration).map(({ key, after }) =>
        Array.isArray(after) ? `${key} (now ${after.length})` : `${key}=${JSON.stringify(after ?? null)}`,
      );
      this.context.log.info(
        `Applied configuration from ${this.plan.source}: ${changes.join(', ') || 'the same settings'}.`,
      );
      this.announce();
    }
    return true;
  }

  private announce(): void {
    const { plan } = this;
    const { problems } = this.context;
    problems.set(
      'what the control blob asks for',
      'problem',
      plan.refused.map((message) => `In the control blob: ${message}`),
    );
    problems.set(
      'directories that cannot work here',
      'warning',
      plan.unusable.map(({ message }) => message),
    );
    this.control.setInterval(plan.configuration.pollIntervalSeconds * 1000);
    this.listener?.apply(plan);
  }
}
