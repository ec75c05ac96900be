// Follows the files that the configuration names, and stores each of their lines once.
//
// A search (`finder.ts`) finds the real folders of an entry. In its turn, a folder (`tailed-folder.ts`) is surveyed
// (`survey.ts`), and its files (`tailed-file.ts`) are read. Rows and positions go through one committer, so a crash
// keeps both or neither. Searches and turns are steps with no timers in them: `tail-source.ts` says when to take them.
//
// Lines are lost only when their file is deleted, compressed, truncated with no copy or moved out of reach before they
// are read. That is counted wherever the agent can know of it.
import type { RawPath } from '../../folders/raw-path.js';
import type { AgentStatus } from '../../wad/status.js';
import type { SourceContext } from '../source.js';
import { Committer } from './committer.js';
import type { TailContext } from './context.js';
import type { Entry } from './entry.js';
import { FileTable } from './file-table.js';
import { Findings } from './finder.js';
import { entryKey, savedPositions } from './positions.js';
import { TailedFile } from './tailed-file.js';
import { TailedFolder } from './tailed-folder.js';

export class Tailer {
  /** By their real paths. */
  readonly folders = new Map<RawPath, TailedFolder>();
  entries: readonly Entry[] = [];
  private readonly context: TailContext;
  private readonly table = new FileTable();
  private readonly findings = new Map<Entry, Findings>();
  /** The entries whose `from` has been applied in this run. That may not be committed yet. */
  private readonly begun = new Set<string>();

  constructor(context: Omit<TailContext, 'buffer' | 'committer'> & Pick<SourceContext, 'buffers'>) {
    const buffer = context.buffers.logs;
    this.context = { ...context, buffer, committer: new Committer(buffer) };
    for (const [key, position] of savedPositions(buffer))
      this.table.add(new TailedFile(this.context, key, position));
    for (const { folder } of this.table.all()) this.folderAt(folder);
  }

  /** Each of them has to be searched for next. */
  configure(entries: readonly Entry[]): void {
    this.entries = entries;
    this.findings.clear();
    for (const folder of this.folders.values()) folder.want(entries, []);
  }

  /** Finds an entry's folders, and resolves to them. Repeat it now and then, because folders and links come and go. */
  async search(entry: Entry): Promise<TailedFolder[]> {
    const findings = await Findings.of(entry, this.context.folders);
    if (this.entries.includes(entry)) await this.applyFrom(entry, findings);
    if (!this.entries.includes(entry)) return [];
    const before = this.findings.get(entry)?.interests.keys() ?? [];
    this.findings.set(entry, findings);
    for (const real of new Set([...before, ...findings.interests.keys()])) {
      const interests = this.entries.flatMap((each) => this.findings.get(each)?.interests.get(real) ?? []);
      this.folderAt(real).want(this.entries, interests);
    }
    return [...findings.interests.keys()].map((real) => this.folderAt(real));
  }

  /** Forgets the folders that have nothing left to follow. */
  tidy(): void {
    if (this.findings.size < this.entries.length) return;
    for (const [real, folder] of this.folders)
      if (folder.isAbandoned && folder.files.length === 0) this.folders.delete(real);
  }

  get status(): AgentStatus['tailedFiles'] {
    const files = this.table.all();
    return {
      files: files.filter(({ kind, entry }) => kind === 'saved' || (kind === 'present' && entry)).length,
      bytesBehind: files.reduce((sum, { bytesBehind }) => sum + bytesBehind, 0),
    };
  }

  get problems(): string[] {
    return [...this.findings.values(), ...this.folders.values()].flatMap(({ problems }) => problems);
  }

  get warnings(): string[] {
    const files = this.table.all();
    const used = new Set(files.map(({ entry }) => entry));
    const isUnmatched = (entry: Entry): boolean =>
      !used.has(entry) && !files.some(({ position }) => entry.matches(position.path));
    const warnings = [...this.findings].flatMap(([entry, { warnings }]) =>
      warnings.length === 0 && isUnmatched(entry)
        ? `No file with lines in it matches ${entry.settings.path} yet.`
        : warnings,
    );
    for (const { position } of files.filter(({ isGuessed, entry }) => isGuessed && entry))
      warnings.push(
        `${position.path} is not UTF-8, so it is read as Windows-1252. Give the File an encoding to be sure.`,
      );
    if ([...this.folders.values()].some(({ isHeldBack }) => isHeldBack))
      warnings.push(
        'Lines are waiting in their files, because the Logs buffer is full of records that are not yet sent.',
      );
    return warnings;
  }

  /** Resolves once the saved positions are final. What has not been committed is read again at the next start. */
  async close(): Promise<void> {
    await this.context.committer.close();
    for (const file of this.table.all()) file.close();
  }

  /** Commits where a new entry's files begin, and then the fact that it has been seen. */
  private async applyFrom(entry: Entry, { interests }: Findings): Promise<void> {
    const { buffer, committer } = this.context;
    const key = entryKey(entry.settings.path);
    if (this.begun.has(key) || buffer.cursor(key) !== undefined) return;
    const followed = new Set(this.table.all().map(({ position }) => position.inode));
    // The files of a folder that cannot be listed now are read whole when it can.
    for (const [real, interest] of interests)
      await this.folderAt(real)
        .begin(interest, followed)
        .catch(() => undefined);
    this.begun.add(key);
    committer.add(key, 'seen');
    // If the buffer refuses, the next turn of any folder offers it again.
    await committer.commit().catch(() => undefined);
  }

  private folderAt(real: RawPath): TailedFolder {
    if (!this.folders.has(real)) this.folders.set(real, new TailedFolder(this.context, real, this.table));
    return this.folders.get(real)!;
  }
}
