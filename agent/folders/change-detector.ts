import { stat } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { errorCode } from '../support/errors.js';
import { shareOf } from './share.js';

const MISSING = 'missing';

/** Tells when any of some files has changed, by what `stat` says of them. */
export class ChangeDetector {
  private seen: string[] | undefined;

  constructor(readonly paths: readonly string[]) {}

  /** True the first time, after each change, and after `forget`. */
  async changed(): Promise<boolean> {
    const before = this.seen;
    this.seen = await Promise.all(this.paths.map(signature));
    return !isDeepStrictEqual(before, this.seen);
  }

  /** The first path that was not missing at the last look. */
  get firstPresent(): string | undefined {
    return this.paths.find((_path, position) => this.seen?.[position] !== MISSING);
  }

  /** Whether the next look counts as a change in any case. */
  get isUnsettled(): boolean {
    return this.seen === undefined;
  }

  /** Call it when the files could not be used. The cause may pass without any change to them. */
  forget(): void {
    this.seen = undefined;
  }
}

async function signature(path: string): Promise<string> {
  try {
    const stats = await shareOf(path).run(() => stat(path));
    return `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
  } catch (error) {
    const code = errorCode(error) ?? 'unreadable';
    return code === 'ENOENT' || code === 'ENOTDIR' ? MISSING : code;
  }
}
