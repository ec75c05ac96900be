import type { BufferSet } from '../buffer/buffer-set.js';
import type { UserFolders } from '../folders/user-folders.js';
import type { Storage } from '../storage/storage.js';
import type { Clock } from '../support/clock.js';
import type { FileSystem } from '../support/file-system.js';
import type { Log } from '../support/log.js';
import type { Problems } from '../support/problems.js';
import type { Identity } from '../wad/identity.js';

/** What watched directories need of the agent. */
export interface DirectoryContext {
  options: { dataDir: string; identity: Identity };
  folders: UserFolders;
  buffers: BufferSet;
  storage: Storage;
  files: FileSystem;
  clock: Clock;
  log: Log;
  problems: Problems;
}
