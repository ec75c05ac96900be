import { isDeepStrictEqual } from 'node:util';
import { readConnectionSetting } from '../config/wadcfg/service-files.js';
import { readDocument } from '../folders/document.js';
import {
  type Account,
  type ConnectionOptions,
  entraAccount,
  parseConnectionString,
} from '../storage/account.js';
import type { Storage } from '../storage/storage.js';
import { ChangeDetector } from '../folders/change-detector.js';
import { errorMessage, inFile, InputError, withFullStop } from '../support/errors.js';
import type { Log } from '../support/log.js';
import type { Problems } from '../support/problems.js';
import { decodeText } from '../support/text.js';

/** A file wins over a name, and a name over the connection string. */
export interface AccountOptions extends ConnectionOptions {
  connectionString?: string;
  connectionStringFile?: string;
  cscfg?: string;
  cscfgSetting?: string;
  /** The role to read from the .cscfg. Without one, its roles have to agree. */
  role?: string;
  accountName?: string;
  endpointSuffix?: string;
}

/** Undefined when no account is given. Throws InputError when one is, and cannot be read. */
export async function loadAccount(options: AccountOptions): Promise<Account | undefined> {
  const { connectionStringFile: file, cscfg, connectionString, accountName, auth } = options;
  const parse = (text = ''): Account | undefined =>
    text.trim() ? parseConnectionString(text, options) : undefined;
  if (file) return inFile(file, async () => parse(decodeText(await readDocument(file)).text));
  if (cscfg) {
    return inFile(cscfg, async () => {
      const { value, line } = readConnectionSetting(
        await readDocument(cscfg),
        options.role,
        options.cscfgSetting,
      );
      try {
        return parseConnectionString(value, options);
      } catch (error) {
        throw new InputError(errorMessage(error), line);
      }
    });
  }
  // With a name, a connection string for that same account supplies its endpoints.
  const described = parse(connectionString);
  if (!accountName || described?.name === accountName) return described;
  if (!auth) throw new InputError('--account needs --auth managed-identity, environment or azure-cli');
  return entraAccount(accountName, auth, options.endpointSuffix);
}

/** Keeps a Storage on the account that its file names, so that a rotated secret needs no restart. */
export class AccountFollower {
  detector: ChangeDetector;

  constructor(
    private options: AccountOptions,
    private readonly storage: Storage,
    private readonly log: Log,
    private readonly problems: Problems,
  ) {
    this.detector = detectorFor(options);
  }

  /** Takes effect at the next `refresh`. */
  follow(options: AccountOptions): void {
    [this.options, this.detector] = [options, detectorFor(options)];
  }

  /** Resolves to whether the account changed. One that cannot be read leaves the last good one in use. */
  async refresh(force = false): Promise<boolean> {
    if (!(await this.detector.changed()) && !force) return false;
    try {
      const account = await loadAccount(this.options);
      this.problems.clear('the storage account');
      if (!account || isDeepStrictEqual(account, this.storage.account)) return false;
      this.storage.replaceAccount(account);
      this.log.info(`Using the storage account ${account.name}.`);
      return true;
    } catch (error) {
      if (this.detector.paths.length > 0) this.detector.forget();
      const meanwhile = this.storage.account ? 'The previous one stays in use' : 'Records wait on disk';
      this.problems.report(
        'the storage account',
        `The storage account cannot be read: ${withFullStop(errorMessage(error))} ${meanwhile}.`,
      );
      return false;
    }
  }
}

function detectorFor({ connectionStringFile, cscfg }: AccountOptions): ChangeDetector {
  return new ChangeDetector([connectionStringFile, cscfg].filter((path) => path !== undefined));
}
