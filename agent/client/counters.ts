import { waitAtMost } from '../support/wait-at-most.js';
import type { AgentLink } from './agent-link.js';
import { unfinished, type Unfinished } from './process-end.js';
import { LAST_REPLY_MS, sendBlocking } from './send-at-crash.js';

const MOST_COUNTERS = 1000;
const LINGER_MS = 250;
// An agent that has restarted remembers no values.
const REPEAT_MS = 10_000;

interface Reply {
  accepted?: number;
  rejected?: { line: number; reason: string }[];
}

/** The latest value of each counter. Only the latest matters, so there is no backlog. */
export class Counters implements Unfinished {
  /** Why the agent rejected a counter, until it next takes them all. */
  lastError: string | undefined;
  private readonly values = new Map<string, number>();
  private timer: NodeJS.Timeout | undefined;
  private hasNews = false;
  private crashSendFailed = false;
  private sending: Promise<boolean> | undefined;

  constructor(
    private readonly link: AgentLink,
    private readonly onDrop: () => void,
  ) {}

  set(name: string, value: number): void {
    const hasRoom = this.values.size < MOST_COUNTERS || this.values.has(name);
    if (typeof name !== 'string' || !Number.isFinite(value) || !hasRoom) return this.onDrop();
    this.values.set(name, value);
    if (!this.hasNews) this.sendIn(LINGER_MS);
    this.hasNews = true;
    unfinished.hold(this);
  }

  /** Resolves to whether the agent took every value. */
  async flush(): Promise<boolean> {
    // One request at a time, or an older value could arrive last.
    while (this.sending) await this.sending;
    this.hasNews = false;
    if (this.values.size === 0) return true;
    this.sendIn(REPEAT_MS);
    return (this.sending = this.send().finally(() => (this.sending = undefined)));
  }

  /** The timer of this wait is what keeps the process alive. */
  finish(): Promise<void> {
    unfinished.delete(this);
    return waitAtMost(LAST_REPLY_MS, this.flush());
  }

  finishBlocking(): void {
    // An agent on this thread ends with the process, and will take no further sample.
    if (this.link.hostedAgent) return;
    this.crashSendFailed ||= !sendBlocking(this.link, '/counters', [{ body: this.lines() }]);
  }

  clear(): void {
    clearTimeout(this.timer);
    this.values.clear();
    this.hasNews = false;
    unfinished.delete(this);
  }

  private lines(): string {
    return [...this.values].map(([name, value]) => JSON.stringify({ name, value })).join('\n');
  }

  private async send(): Promise<boolean> {
    const names = [...this.values.keys()];
    try {
      const { body } = await this.link.post('/counters', this.lines());
      const { accepted, rejected = [] } = JSON.parse(body) as Reply;
      if (accepted === undefined) return false;
      if (!this.hasNews) unfinished.delete(this);
      this.lastError = undefined;
      for (const { line, reason } of rejected) this.drop(names[line - 1]!, reason);
      return accepted === names.length;
    } catch {
      return false;
    }
  }

  /** The agent would only reject it again each time that the values are repeated. */
  private drop(name: string, reason: string): void {
    this.values.delete(name);
    this.lastError = `the agent rejected the counter ${JSON.stringify(name)}: ${reason}`;
    this.onDrop();
  }

  private sendIn(delayMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.flush(), delayMs).unref();
  }
}
