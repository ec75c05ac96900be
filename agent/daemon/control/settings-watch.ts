import { resolve } from 'node:path';
import { Watch } from '../../folders/watch.js';
import { agentLoop, LOCAL_CHORE, type Periodic } from '../../support/periodic.js';
import type { AgentContext } from '../context.js';

const POLL_MS = { watched: 30_000, unwatched: 1000 };
// A program that writes a file in place raises its first event before it has finished.
const SETTLE_MS = 100;

/** Decides when the configuration and the secrets are looked at: when chokidar says so, and by a poll. */
export class SettingsWatch {
  private readonly watches = new Map<string, Watch>();
  private readonly loop: Periodic;

  /** `look` resolves to 'again' when it needs another look soon, whether or not a file changes. */
  constructor(context: AgentContext, paths: () => string[], look: () => Promise<'again' | 'settled'>) {
    let followedAtMs = -Infinity;
    const job = async (): Promise<void> => {
      const nowMs = context.clock.monotonicMs();
      if (this.isReliable || nowMs - followedAtMs > POLL_MS.watched) {
        followedAtMs = nowMs;
        await this.follow(paths().map((path) => resolve(path)));
      }
      this.loop.setPeriod(this.isReliable ? POLL_MS.watched : POLL_MS.unwatched);
      if ((await look()) === 'again') this.lookWithin(POLL_MS.unwatched);
    };
    this.loop = agentLoop(context, 'reading settings', job, LOCAL_CHORE);
  }

  lookWithin(delayMs: number): void {
    this.loop.runWithin(delayMs);
  }

  async stop(): Promise<void> {
    await this.loop.stop();
    await this.follow([]);
  }

  private get isReliable(): boolean {
    return [...this.watches.values()].every(({ isReliable }) => isReliable);
  }

  private async follow(paths: readonly string[]): Promise<void> {
    for (const [path, watch] of this.watches)
      if (!paths.includes(path) && this.watches.delete(path)) await watch.stop();
    for (const path of paths)
      if (!this.watches.has(path))
        this.watches.set(path, new Watch('file', path, () => this.lookWithin(SETTLE_MS)));
    await Promise.all([...this.watches.values()].map((watch) => watch.refresh()));
  }
}
