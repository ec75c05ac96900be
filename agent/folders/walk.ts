import { isSystemFolder } from './faults.js';
import type { Failure, Folder } from './folder.js';

/**
 * Visits a folder, and those that each visit leads on to, nearest first. A folder that links lead back to is visited
 * once. One that fails holds up no other, and is in the result.
 */
export async function walk(root: Folder, visit: (folder: Folder) => Promise<Folder[]>): Promise<Failure[]> {
  const failures: Failure[] = [];
  const folders = new Map([[root.real, root]]);
  for (const folder of folders.values()) {
    try {
      for (const next of await visit(folder)) if (!folders.has(next.real)) folders.set(next.real, next);
    } catch (error) {
      if (!isSystemFolder(folder.name, error)) failures.push({ name: folder.name, error });
    }
  }
  return failures;
}
