import type { BufferSet } from '../buffer/buffer-set.js';
import type { SkippedEntry } from '../config/directory-plan.js';
import type { Configuration } from '../config/model.js';
import type { Plan } from '../config/plan.js';
import type { UserFolders } from '../folders/user-folders.js';
import type { Clock } from '../support/clock.js';
import type { Log } from '../support/log.js';
import type { HostAndPort } from '../support/network.js';
import type { Problems } from '../support/problems.js';
import type { AgentStatus } from '../wad/status.js';
import type { LogIntake } from './logs/log-intake.js';
import type { Refusals } from './refusals.js';
import type { Route } from './route.js';

export interface SourceContext {
  buffers: BufferSet['byName'];
  /** The way into the Logs buffer, which every source of logs shares. */
  intake: LogIntake;
  /** For a request or a connection that is refused whole. A single record is counted by its buffer. */
  refusals: Refusals;
  folders: UserFolders;
  clock: Clock;
  log: Log;
  problems: Problems;
  options: {
    dataDir: string;
    syslog?: HostAndPort;
    /** Nothing that a source opens may keep the process alive. */
    unref?: boolean;
  };
}

/** A way for records to come in. It may collect them, listen for them or serve routes, and has only what it needs. */
export interface Source {
  /** Served on the agent's socket and port. Keyed by method and path, such as `POST /logs`. */
  routes?: Record<string, Route>;
  /**
   * Called at start and at each change, one call at a time. What is unchanged goes on without a gap. A failure is a
   * problem in the status, and the call is repeated until it succeeds.
   */
  apply?(plan: Plan): Promise<void> | void;
  /** Adds what it has to say to the agent's status. */
  describe?(status: AgentStatus): void;
  /** Stops taking input, and resolves once what was taken is stored. */
  stop?(): Promise<void>;
}

/** A source's `index.ts`. It imports the rest of its folder late, so that a source that is not used costs nothing. */
export interface SourceKind {
  /** Reads well before "cannot be served". */
  name: string;
  create(context: SourceContext): Source;
  /** The entries of a configuration that cannot work on this host, for `monagent validate`. */
  check?(configuration: Configuration): Promise<SkippedEntry[]>;
}
