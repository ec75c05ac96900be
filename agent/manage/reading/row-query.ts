import type { Period } from '../arguments.js';
import type { Abortable } from '../context.js';
import type { Scope } from '../scope.js';

export interface RowQuery extends Scope, Period, Abortable {
  /** This level and worse. Counters have none. */
  level?: string;
  /** Text to look for, in any case: in a message and its properties, or in a counter's name. */
  grep?: string;
  /** Reads this table alone. */
  table?: string;
  /** Only the last so many of the rows that are there now. */
  last?: number;
  /** Reverses the order of the rows that are there now. Those that a follower gets later come oldest first. */
  newestFirst?: boolean;
  /** Goes on until the signal aborts, and then ends without an error. A late row comes when it arrives, once. */
  follow?: boolean;
  /** How often a follower looks. By default every two seconds. */
  pollMs?: number;
  /** Called each time a follower has been given all that there is, or with the error that it is waiting out. */
  onCaughtUp?(this: void, error?: Error): void;
}
