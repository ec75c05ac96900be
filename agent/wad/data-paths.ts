import { join } from 'node:path';

/** Where things are in a data directory. */
export const dataPaths = {
  socket: (dataDir: string): string => join(dataDir, 'agent.sock'),
  lock: (dataDir: string): string => join(dataDir, 'lock'),
  buffer: (dataDir: string, name: string): string => join(dataDir, 'buffers', name),
  state: (dataDir: string, name: string): string => join(dataDir, 'state', name),
  /** A local resource that was given no folder of its own. */
  resource: (dataDir: string, name: string): string => join(dataDir, 'resources', name.toLowerCase()),
};
