import { dirname } from 'node:path';
import type { ConfinedPath } from '../folders/user-folders.js';
import { Watch } from '../folders/watch.js';
import { isWithin } from '../support/paths.js';
import type { DirectoryContext } from './context.js';
import { Scan } from './scan.js';

// An event can be missed, as when another host writes to a shared volume.
const TRUSTED_MS = 120_000;

/** Spares an idle agent the listing of its own empty folders. Each is watched until its first event. */
export class Vacancies {
  private readonly known = new Map<string, { watch: Watch; isBegun?: true; scan?: Scan; untilMs: number }>();

  constructor(private readonly context: DirectoryContext) {}

  /** The last scan, if it found nothing and nothing has happened since. */
  get(path: string): Scan | undefined {
    const vacancy = this.known.get(path);
    return vacancy?.watch.isReliable && this.context.clock.monotonicMs() < vacancy.untilMs
      ? vacancy.scan
      : undefined;
  }

  async scan(folder: ConfinedPath, signal: AbortSignal): Promise<Scan> {
    const { path } = folder;
    const { folders, clock, options } = this.context;
    const last = this.get(path);
    if (last) return last;
    const before = this.known.get(path);
    // A scan is trusted only if the watch was in place before it began.
    const isWatched = before?.isBegun;
    const scan = await Scan.of(folders, folder, signal);
    const watched = scan.vacancy === 'missing' ? dirname(path) : path;
    if (!scan.vacancy || !isWithin(options.dataDir, watched)) this.forget(path);
    else if (isWatched) Object.assign(before, { scan, untilMs: clock.monotonicMs() + TRUSTED_MS });
    else if (!this.known.has(path)) {
      const watch = new Watch('folder', watched, (event) =>
        event === 'begun' ? Object.assign(vacancy, { isBegun: true }) : this.forget(path),
      );
      const vacancy = { watch, untilMs: 0 };
      this.known.set(path, vacancy);
      await watch.refresh();
    }
    return scan;
  }

  close(): void {
    for (const path of this.known.keys()) this.forget(path);
  }

  private forget(path: string): void {
    void this.known.get(path)?.watch.stop();
    this.known.delete(path);
  }
}
