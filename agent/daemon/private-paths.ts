import { dirname } from 'node:path';
import type { Plan } from '../config/plan.js';
import { dataPaths } from '../wad/data-paths.js';
import { configurationPaths } from './control/local-configuration.js';
import type { AgentOptions } from './options.js';

/** The agent's own data and secrets. A configuration file is among them because its PrivateConfig can hold a key. */
export function privatePaths(
  { dataDir, account, tokenFile, configFile }: AgentOptions,
  { configuration }: Plan,
): string[] {
  return [
    dirname(dataPaths.buffer(dataDir, 'any')),
    dirname(dataPaths.state(dataDir, 'any')),
    dataPaths.lock(dataDir),
    dataPaths.socket(dataDir),
    account.connectionStringFile,
    account.cscfg,
    tokenFile,
    process.env.AZURE_CLIENT_CERTIFICATE_PATH,
    process.env.AZURE_FEDERATED_TOKEN_FILE,
    ...configurationPaths(configFile),
    ...(configuration.local?.sinks ?? []).map(({ secretFile }) => secretFile),
  ].filter((path) => path !== undefined);
}
