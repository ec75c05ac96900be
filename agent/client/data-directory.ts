// Which data directory a program means when it names none.
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { dataPaths } from '../wad/data-paths.js';

export const SERVICE_UNIT = '/etc/systemd/system/monagent.service';

function serviceDataDirectory(): string {
  if (process.platform === 'win32') return join(process.env.ProgramData ?? 'C:\\ProgramData', 'monagent');
  return process.platform === 'darwin' ? '/Library/Application Support/monagent' : '/var/lib/monagent';
}

function userStateDirectory(): string {
  if (process.platform === 'win32') return process.env.LOCALAPPDATA ?? join(homedir(), 'AppData', 'Local');
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support');
  return process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state');
}

/** Uninstalling leaves the data behind, and a container that shares it sees the socket but no unit. */
function isServiceInstalled(): boolean {
  if (process.platform !== 'linux') return existsSync(serviceDataDirectory());
  return existsSync(SERVICE_UNIT) || existsSync(dataPaths.socket(serviceDataDirectory()));
}

/** The one named, else `MONAGENT_DATA_DIR`, else the installed service's, else the user's own. */
export function findDataDirectory(named?: string): string {
  const chosen = named || process.env.MONAGENT_DATA_DIR;
  if (chosen) return resolve(chosen);
  return isServiceInstalled() ? serviceDataDirectory() : join(userStateDirectory(), 'monagent');
}
