import { dirname } from 'node:path';
import type { SinkSecrets } from '../../config/local/sinks.js';
import type { Configuration, ConfigurationWarning } from '../../config/model.js';
import { makePlan, type Plan } from '../../config/plan.js';
import { parseConfigurationFile, parseTree } from '../../config/wadcfg/file.js';
import {
  type DeclaredResource,
  listRoles,
  readConnectionSetting,
  readLocalResources,
} from '../../config/wadcfg/service-files.js';
import { describeHost } from '../../daemon/host-setup.js';
import type { HostOptions } from '../../daemon/options.js';
import { readDocument } from '../../folders/document.js';
import { SOURCES } from '../../sources/index.js';
import { parseConnectionString } from '../../storage/account.js';
import { inFile, InputError } from '../../support/errors.js';
import { equalsIgnoringCase } from '../../support/text.js';
import type { XmlElement } from '../../support/xml-reader.js';

export interface ValidatedConfiguration {
  kind: 'configuration';
  configuration: Configuration;
  plan: Plan;
  /** Never to be printed. */
  secrets: SinkSecrets;
  warnings: ConfigurationWarning[];
}

export interface ValidatedServiceFile {
  kind: 'service';
  /** A .cscfg gives each role's account, and a .csdef its local resources. */
  roles: { name: string; account?: string; localResources?: DeclaredResource[] }[];
  warnings: ConfigurationWarning[];
}

export interface ValidationOptions extends HostOptions {
  cscfgSetting?: string;
}

/** Reads a file as the agent would on this host. Throws InputError when it cannot be understood at all. */
export async function validateFile(
  path: string,
  options: ValidationOptions,
): Promise<ValidatedConfiguration | ValidatedServiceFile> {
  const host = await describeHost(options);
  return inFile(path, async () => {
    const bytes = await readDocument(path);
    const root = parseTree(bytes);
    if (/^Service(Configuration|Definition)$/i.test(root.name))
      return validateServiceFile(bytes, root, options);

    const { configuration, entryLines, warnings, secrets } = parseConfigurationFile(bytes, dirname(path));
    const plan = makePlan({ source: 'wadcfg', configuration }, undefined, host);
    const skipped = await Promise.all(SOURCES.map(async (kind) => (await kind.check?.(configuration)) ?? []));
    for (const { entry, message } of [...plan.unusable, ...skipped.flat()]) {
      warnings.push({ line: entryLines.get(entry) ?? 1, message });
    }
    return {
      kind: 'configuration',
      configuration,
      plan,
      secrets,
      warnings: warnings.sort((a, b) => a.line - b.line),
    };
  });
}

/** A file in source control often holds a placeholder for the secret, so that is only a warning. */
function validateServiceFile(
  bytes: Buffer,
  root: XmlElement,
  options: ValidationOptions,
): ValidatedServiceFile {
  const warnings: ConfigurationWarning[] = [];
  const roles = listRoles(root, options.role).map(({ name, line }) => {
    if (equalsIgnoringCase(root.name, 'ServiceDefinition'))
      return { name, localResources: readLocalResources(bytes, name) };
    let setting: { value: string; line: number } | undefined;
    try {
      setting = readConnectionSetting(bytes, name, options.cscfgSetting);
      return { name, account: parseConnectionString(setting.value, { allowInsecure: true }).name };
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      warnings.push({
        line: setting?.line ?? line,
        message: `${name} has no usable account: ${error.reason}`,
      });
      return { name };
    }
  });
  return { kind: 'service', roles, warnings };
}
