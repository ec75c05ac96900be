import { type Clock, systemClock } from './clock.js';
import type { Log } from './log.js';
import { Part, type PartStatus } from './part.js';

/** A problem needs someone's attention. A warning is worth knowing, but all that can work does. */
export type Severity = 'problem' | 'warning';

const MOST_LISTED = 100;

const stallTopic = (part: string): string => `${part} standing still`;

/** What is wrong right now, by topic. Each thing is logged once however often it recurs, and so is its end. */
export class Problems {
  private readonly topics = new Map<string, { severity: Severity; messages: readonly string[] }>();

  private readonly parts = new Map<string, Part>();

  constructor(
    private readonly log: Log,
    private readonly clock: Clock = systemClock,
  ) {}

  /** The part of that name. Its stall is a problem, unless a problem under the same name already gives the cause. */
  part(name: string, advice: string): Part {
    if (!this.parts.has(name)) this.parts.set(name, new Part(name, advice, this.clock));
    return this.parts.get(name)!;
  }

  /** For a part that is no longer configured. */
  removePart(name: string): void {
    this.parts.delete(name);
    this.withdraw(stallTopic(name));
  }

  listParts(): PartStatus[] {
    return [...this.parts.values()].map((part) => part.status());
  }

  /** Replaces what is known about the topic. */
  set(topic: string, severity: Severity, messages: readonly string[]): void {
    const before = this.topics.get(topic);
    if (!before && messages.length === 0) return;
    const listed = [...new Set(messages)];
    if (listed.length > MOST_LISTED) listed.splice(MOST_LISTED, Infinity, 'More like these are not listed.');
    for (const message of listed) {
      if (!before?.messages.includes(message)) this.log[severity === 'problem' ? 'error' : 'warn'](message);
    }
    if (listed.length > 0) {
      this.topics.set(topic, { severity, messages: listed });
    } else if (this.topics.delete(topic) && before?.severity === 'problem') {
      this.log.info(`The problem with ${topic} is over.`);
    }
  }

  report(topic: string, message: string): void {
    this.set(topic, 'problem', [message]);
  }

  warn(topic: string, message: string): void {
    this.set(topic, 'warning', [message]);
  }

  clear(topic: string): void {
    this.set(topic, 'problem', []);
  }

  /** For a problem that was not mended, but no longer applies. */
  withdraw(topic: string): void {
    this.topics.delete(topic);
  }

  list(severity: Severity): string[] {
    // Looked for here rather than in a loop, because the loop could be what has stalled.
    this.findStalls();
    return [...this.topics.values()].flatMap((topic) => (topic.severity === severity ? topic.messages : []));
  }

  private findStalls(): void {
    for (const { name, advice, isStalled } of this.parts.values()) {
      if (!isStalled) this.clear(stallTopic(name));
      else if (this.topics.get(name)?.severity === 'problem') this.withdraw(stallTopic(name));
      else this.report(stallTopic(name), `There is no progress in ${name}, though work is due. ${advice}`);
    }
  }
}
