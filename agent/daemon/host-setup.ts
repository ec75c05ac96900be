import { resolve } from 'node:path';
import type { Host, LocalResource } from '../config/host.js';
import { readLocalResources } from '../config/wadcfg/service-files.js';
import { readDocument } from '../folders/document.js';
import { inFile } from '../support/errors.js';
import { dataPaths } from '../wad/data-paths.js';
import type { HostOptions } from './options.js';

export async function describeHost(options: HostOptions): Promise<Host> {
  const { dataDir, csdef } = options;
  const declared = csdef
    ? await inFile(csdef, async () => readLocalResources(await readDocument(csdef), options.role))
    : [];
  const resources = new Map<string, LocalResource>(
    declared.map((resource) => [
      resource.name.toLowerCase(),
      { ...resource, directory: dataPaths.resource(dataDir, resource.name) },
    ]),
  );
  for (const [name, directory] of Object.entries(options.localResources ?? {})) {
    resources.set(name.toLowerCase(), {
      ...resources.get(name.toLowerCase()),
      name,
      directory: resolve(directory),
    });
  }
  return {
    dataDir,
    localResources: [...resources.values()],
    specialDirectories: Object.fromEntries(
      Object.entries(options.specialDirectories ?? {}).map(([name, path]) => [name, resolve(path)]),
    ),
    allowedDirectories: (options.allowedDirectories ?? []).map((path) => resolve(path)),
    maxQuotaInMB: options.maxQuotaInMB,
    allowSecurityChannel: options.allowSecurityChannel ?? false,
    environment: process.env,
  };
}
