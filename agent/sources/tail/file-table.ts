import type { RawPath } from '../../folders/raw-path.js';
import type { TailedFile } from './tailed-file.js';

/** Every file that has a position, by the real folder that answers for it. */
export class FileTable {
  /** How many files are being read at this moment. */
  reading = 0;
  private readonly byFolder = new Map<RawPath, Set<TailedFile>>();

  in(folder: RawPath): TailedFile[] {
    return [...(this.byFolder.get(folder) ?? [])];
  }

  all(): TailedFile[] {
    return [...this.byFolder.values()].flatMap((files) => [...files]);
  }

  add(file: TailedFile): void {
    this.byFolder.set(file.folder, (this.byFolder.get(file.folder) ?? new Set<TailedFile>()).add(file));
  }

  remove(file: TailedFile): void {
    const files = this.byFolder.get(file.folder);
    if (files?.delete(file) && files.size === 0) this.byFolder.delete(file.folder);
  }
}
