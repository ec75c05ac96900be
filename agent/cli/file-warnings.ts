import type { ConfigurationWarning } from '../config/model.js';
import { note } from './output.js';

export function noteWarnings(path: string, warnings: readonly ConfigurationWarning[]): void {
  note(...warnings.map(({ line, message }) => `${path}:${line}: warning: ${message}`));
}

/** What `--strict` does. */
export function refuseWarnings(path: string, warnings: readonly ConfigurationWarning[]): void {
  if (warnings.length > 0) throw new Error(`${path} has warnings, and --strict allows none`);
}
