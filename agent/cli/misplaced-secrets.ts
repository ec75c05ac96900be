// Options are repeated in messages, in the agent's log and in its heartbeat. So a secret in one goes no further than here.
import type { Command } from 'commander';
import { holdsCredential, quote } from '../support/errors.js';
import { UsageError } from './options.js';

/** A search may well be for a secret that has leaked. */
const SEARCHES = ['grep'];

export function refuseCredentials(command: Command): void {
  for (const option of command.options) {
    const values = [command.getOptionValue(option.attributeName()) as unknown].flat(2);
    if (
      SEARCHES.includes(option.name()) ||
      !values.some((each) => typeof each === 'string' && holdsCredential(each))
    )
      continue;
    throw new UsageError(
      `${option.long} holds a secret. Where one is wanted, give the name of a file, not the connection string itself. ` +
        'That can go in AZURE_STORAGE_CONNECTION_STRING',
    );
  }
}

/** For commander's own errors, which quote what they did not understand. An unknown option's value could be any secret. */
export function withoutCredentials(text: string): string {
  return text
    .replace(/'([^']*)'/g, (whole, value: string) => (holdsCredential(value) ? quote(value) : whole))
    .replace(/(unknown option '[^'=]*=).*'/, "$1...'");
}
