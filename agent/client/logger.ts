import { timerMs } from '../support/clock.js';
import { highestPassing, Level, type LevelName, parseLevelName } from '../wad/levels.js';
import { Counters } from './counters.js';
import { DEFAULT_FLUSH_MS, Outbox, type SenderOptions, type SenderStats } from './outbox.js';
import { preciseNow } from './precise-time.js';
import { fieldMembers, recordLine } from './record-line.js';

export interface LoggerOptions extends SenderOptions {
  /** The trace source, which WAD shows after the message. */
  source?: string;
  /** Fields for every record. */
  fields?: LogFields;
  /** Records below this level never leave the process, so no transfer can ask for them. By default all do. */
  level?: LevelName;
}

/** `eventId`, `tid` and `source` have places of their own in the row. The rest goes to `Properties`. */
export interface LogFields {
  eventId?: number;
  [name: string]: unknown;
}

/** The message may be an Error, and so may the second argument. */
export interface LogMethod {
  (message: unknown, fields?: LogFields): void;
  /** `unknown` is the type of what a `catch` gets. */
  (message: unknown, caught: unknown): void;
}

export interface Logger {
  critical: LogMethod;
  error: LogMethod;
  warning: LogMethod;
  information: LogMethod;
  verbose: LogMethod;
  /** Sets `\Object(instance)\Counter`, which the agent samples if its configuration names it. */
  counter(this: void, name: string, value: number): void;
  /** Resolves to whether the agent stored everything so far, within the time (10 s by default). */
  flush(this: void, timeoutMs?: number): Promise<boolean>;
  /** Flushes, then stops the marker and the counters. */
  close(this: void, timeoutMs?: number): Promise<boolean>;
  stats(this: void): SenderStats;
}

/** Only a mistake in the options throws. Logging never throws or blocks, with or without an agent. */
export function createLogger(options: LoggerOptions = {}): Logger {
  const filter = parseLevelName(String(options.level ?? 'Verbose'));
  if (!filter)
    throw new TypeError('monagent: level must be Critical, Error, Warning, Information or Verbose');
  const outbox = new Outbox(options);
  const counters = new Counters(outbox.link, () => outbox.countDrops('bad-counter', 1));
  const common = fieldMembers({ source: options.source, ...options.fields });

  const method = (level: Level): LogMethod => {
    if (level > highestPassing(filter)) return () => undefined;
    return (message: unknown, fields?: unknown) => {
      try {
        outbox.add(recordLine(level, preciseNow(), message, fields, common));
      } catch {
        // It is longer than a string can be.
        outbox.countDrops('unwritable', 1);
      }
    };
  };

  const flush = async (timeoutMs = DEFAULT_FLUSH_MS): Promise<boolean> => {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, timerMs(timeoutMs), false)));
    const results = await Promise.all([outbox.flush(timeoutMs), Promise.race([counters.flush(), late])]);
    clearTimeout(timer);
    return !results.includes(false);
  };

  return {
    critical: method(Level.Critical),
    error: method(Level.Error),
    warning: method(Level.Warning),
    information: method(Level.Information),
    verbose: method(Level.Verbose),
    counter: (name, value) => counters.set(name, value),
    flush,
    async close(timeoutMs) {
      const isFlushed = await flush(timeoutMs);
      counters.clear();
      outbox.close();
      return isFlushed;
    },
    stats() {
      const stats = outbox.stats();
      return { ...stats, lastError: stats.lastError ?? counters.lastError };
    },
  };
}
