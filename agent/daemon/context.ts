import type { UserFolders } from '../folders/user-folders.js';
import type { Storage } from '../storage/storage.js';
import type { Clock } from '../support/clock.js';
import type { FileSystem } from '../support/file-system.js';
import type { Log } from '../support/log.js';
import type { Problems } from '../support/problems.js';
import type { AgentOptions } from './options.js';

/** What every part of a running agent is given. */
export interface AgentContext {
  options: AgentOptions;
  files: FileSystem;
  folders: UserFolders;
  clock: Clock;
  log: Log;
  problems: Problems;
  storage: Storage;
}
