import { hosted } from '../client/hosted-agent.js';
import { unfinished } from '../client/process-end.js';
import { type Configuration, defaultConfiguration } from '../config/model.js';
import type { Agent } from '../daemon/agent.js';
import { realClock } from '../support/clock.js';
import { InputError } from '../support/errors.js';
import type { AgentStatus } from '../wad/status.js';
import { keepBatches, storeKeptBatches } from './kept-batches.js';
import {
  accountOptionsFor,
  agentOptionsFor,
  checkedConfiguration,
  type DiagnosticMonitorOptions,
  tryRedactions,
} from './options.js';

/** The agent, run inside an application. It prints nothing and handles no signal. Only its storage requests keep the process alive. */
export class DiagnosticMonitor {
  /** Allows plain HTTP beyond loopback. Set it before `start`. */
  static allowInsecureRemoteConnections = false;

  private shuttingDown: Promise<void> | undefined;

  private constructor(
    private readonly agent: Agent,
    private readonly options: DiagnosticMonitorOptions,
    /** Holds the buffers, the special directories and the socket. */
    readonly localDataDirectory: string,
  ) {}

  /** A new copy each time. It keeps everything locally and transfers nothing. */
  static getDefaultInitialConfiguration(): Configuration {
    return defaultConfiguration();
  }

  /**
   * Resolves once records are accepted, without waiting for storage. `account` is a connection string, or the name
   * of an environment variable or .cscfg setting that holds one. With no configuration, diagnostics.wadcfg applies.
   */
  static async start(
    account: string,
    configuration?: Configuration,
    options: DiagnosticMonitorOptions = {},
  ): Promise<DiagnosticMonitor> {
    if (hosted.agent)
      throw new InputError('this process has a DiagnosticMonitor already. Shut it down first');
    const checked = {
      ...agentOptionsFor(options),
      configuration: configuration && checkedConfiguration(configuration),
    };
    const { dataDir, identity } = checked;
    // From now on, so that what is logged while it starts waits for this agent.
    hosted.agent = {
      dataDir,
      instance: identity.instance,
      keep: (batches) => keepBatches(dataDir, batches),
    };
    try {
      const agent = await keepingAlive(async () => {
        await tryRedactions(checked.configuration?.local?.redactions);
        const found = await accountOptionsFor(
          account,
          options,
          DiagnosticMonitor.allowInsecureRemoteConnections,
        );
        const { Agent } = await import('../daemon/agent.js');
        return Agent.start({ ...checked, account: found, clock: realClock({ unref: true }), unref: true });
      });
      // A file that cannot be read is no reason not to start, and it stays where it is.
      await storeKeptBatches(dataDir).catch(() => undefined);
      return new DiagnosticMonitor(agent, { ...options }, dataDir);
    } catch (error) {
      forgetHostedAgent();
      throw error;
    }
  }

  /** Takes what `start` takes. If it rejects, the account in use stays. */
  async updateStorageAccount(account: string): Promise<void> {
    if (this.shuttingDown) throw new InputError('this DiagnosticMonitor has been shut down');
    const found = await accountOptionsFor(
      account,
      this.options,
      DiagnosticMonitor.allowInsecureRemoteConnections,
    );
    await this.agent.useAccount(found);
  }

  /** What `monagent status --json` prints. */
  status(): AgentStatus {
    return this.agent.status();
  }

  /** Takes what this thread's loggers hold, and makes a last transfer. What storage does not take in time stays on disk. */
  shutdown(): Promise<void> {
    return (this.shuttingDown ??= keepingAlive(async () => {
      await unfinished.finish();
      await this.agent.stop().finally(forgetHostedAgent);
    }));
  }
}

function forgetHostedAgent(): void {
  hosted.agent = undefined;
}

/** The agent's own waits would let the process end under a caller that awaits them. */
async function keepingAlive<T>(work: () => Promise<T>): Promise<T> {
  const timer = setInterval(() => undefined, 60_000);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}
