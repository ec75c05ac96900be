import { readFileSync } from 'node:fs';
import { parse } from 'node:path';
import { isWithin } from '../support/paths.js';

const FRESH_MS = 5000;

let known = { atMs: -Infinity, points: [] as string[] };

/** The mount point, drive or network share that a path is on. It asks no disk, so a hung one cannot hold it up. */
export function mountOf(path: string): string {
  if (performance.now() - known.atMs > FRESH_MS) known = { atMs: performance.now(), points: mountPoints() };
  return known.points.find((point) => isWithin(point, path)) ?? parse(path).root;
}

/** The kernel's lists of mounts write a space, a tab, a line feed or a backslash in octal. */
export function unescapeMountPoint(written: string): string {
  return written.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** The deepest come first. */
function mountPoints(): string[] {
  if (process.platform !== 'linux') return [];
  try {
    return readFileSync('/proc/self/mounts', 'utf8')
      .split('\n')
      .flatMap((line) => line.split(' ')[1] ?? [])
      .map(unescapeMountPoint)
      .sort((a, b) => b.length - a.length);
  } catch {
    return known.points;
  }
}
