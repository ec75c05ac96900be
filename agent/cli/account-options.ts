import type { Command } from 'commander';
import type { AccountOptions } from '../daemon/account-source.js';
import { AUTH_METHODS, type AuthMethod } from '../storage/account.js';
import { setting, switchSetting, UsageError } from './options.js';

export interface AccountFlags {
  connectionStringFile?: string;
  cscfg?: string;
  cscfgSetting?: string;
  account?: string;
  auth?: AuthMethod;
  endpointSuffix?: string;
  allowInsecure?: boolean;
  role?: string;
}

export function addAccountOptions(command: Command): Command {
  return command
    .optionsGroup('Storage account (default: AZURE_STORAGE_CONNECTION_STRING):')
    .addOption(
      setting('--connection-string-file <file>', 'a file that holds the connection string').conflicts(
        'cscfg',
      ),
    )
    .addOption(setting('--cscfg <file>', 'a .cscfg that holds it'))
    .addOption(setting('--cscfg-setting <name>', 'its setting there, if not the usual one'))
    .addOption(
      setting('--account <name>', 'an account to reach through Entra').conflicts([
        'cscfg',
        'connectionStringFile',
      ]),
    )
    .addOption(setting('--auth <method>', 'how to sign in to it').choices(AUTH_METHODS))
    .addOption(setting('--endpoint-suffix <suffix>', 'its cloud, such as core.chinacloudapi.cn'))
    .addOption(switchSetting('--allow-insecure', 'allow plain HTTP beyond loopback'))
    .optionsGroup('Options:');
}

export function accountOptions(flags: AccountFlags): AccountOptions {
  const { connectionStringFile, cscfg, cscfgSetting, account, auth, endpointSuffix, allowInsecure, role } =
    flags;
  if (account && !auth) throw new UsageError(`--account needs --auth, one of ${AUTH_METHODS.join(', ')}`);
  const connectionString = process.env.AZURE_STORAGE_CONNECTION_STRING;
  return {
    connectionString,
    connectionStringFile,
    cscfg,
    cscfgSetting,
    role,
    accountName: account,
    auth,
    endpointSuffix,
    allowInsecure,
  };
}
