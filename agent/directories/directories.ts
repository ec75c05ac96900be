// Watched directories: files are uploaded to blobs, and pruned where the agent was given the space.
//
// Each `WatchedFolder` scans itself, and hands the scan to `upload/`. The `Housekeeper` measures each space, and asks
// the folders how a file stands before it deletes it. Each folder and space has a loop of its own, so none waits for
// another. A file is lost only if it goes before it is sent, and one that a quota takes is counted.
import { isDeepStrictEqual } from 'node:util';
import type { Plan } from '../config/plan.js';
import { untilAborted } from '../support/concurrency.js';
import { agentLoop } from '../support/periodic.js';
import { waitAtMost } from '../support/wait-at-most.js';
import type { RangeTransfer } from '../transfer/range-transfer.js';
import type { ScheduledTransfer } from '../transfer/scheduled-transfer.js';
import type { AgentStatus } from '../wad/status.js';
import { ticksFromMs } from '../wad/ticks.js';
import type { DirectoryContext } from './context.js';
import { sendRange } from './on-demand.js';
import { Housekeeper } from './prune/housekeeper.js';
import { folderKey, SentFiles } from './sent-files.js';
import { Line } from './upload/file-lanes.js';
import { StoredContents } from './upload/stored-contents.js';
import { UploadRows } from './upload/upload-rows.js';
import { Vacancies } from './vacancies.js';
import { type FolderParts, WatchedFolder } from './watched-folder.js';

export class Directories {
  private folders: WatchedFolder[] = [];
  private readonly housekeeper: Housekeeper;
  private readonly parts: FolderParts;

  constructor(
    context: DirectoryContext,
    /** Delivers the WADDirectoriesTable rows that are waiting, with or without a schedule. */
    private readonly table: ScheduledTransfer,
  ) {
    const vacancies = new Vacancies(context);
    this.housekeeper = new Housekeeper(context, vacancies);
    this.parts = {
      ...context,
      vacancies,
      sent: new SentFiles(context),
      rows: new UploadRows(context),
      line: new Line(),
      contents: new StoredContents(),
      rowLoop: agentLoop(context, 'the rows of files', (signal) => table.runOnce(signal)),
      pruning: this.housekeeper,
    };
  }

  /** The files that a schedule has yet to send, as last seen. It touches no disk. */
  get unsent(): AgentStatus['unsentFiles'] {
    const nowMs = this.parts.clock.nowMs();
    const files = this.folders.flatMap(({ schedule }) =>
      schedule.isOn ? [...schedule.unsent.values()] : [],
    );
    const oldestMs = files.reduce((oldest, { sinceMs }) => Math.min(oldest, sinceMs), nowMs);
    const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
    return { files: files.length, bytes, ageSeconds: Math.floor((nowMs - oldestMs) / 1000) };
  }

  async load(): Promise<void> {
    await Promise.all([this.parts.sent.load(), this.housekeeper.load()]);
  }

  apply(plan: Plan): void {
    const before = new Map(this.folders.map((folder) => [folderKey(folder.directory), folder]));
    this.parts.sent.watched = plan.directories;
    this.folders = plan.directories.map((directory) => {
      const old = before.get(folderKey(directory));
      if (!isDeepStrictEqual(old?.directory, directory)) return new WatchedFolder(this.parts, directory, old);
      before.delete(folderKey(directory));
      return old!;
    });
    for (const folder of before.values()) void folder.remove();
    for (const [at, folder] of this.folders.entries()) folder.apply(plan, this.folders.slice(0, at));
    this.housekeeper.apply(plan, this.folders);
  }

  readonly transferRange: RangeTransfer = async (request, progress, signal) => {
    const { itemCount, oldestBuffered } = await sendRange(
      this.parts,
      this.folders,
      request,
      progress,
      signal,
    );
    await this.table.runOnce(signal);
    // Files written before `prunedUpTo` may have been deleted. So the range is reported as complete only from then
    // on, even if an older file survives.
    const { hasPruned, prunedUpToMs = 0 } = this.housekeeper;
    const prunedUpTo = ticksFromMs(prunedUpToMs);
    const isCut = oldestBuffered !== undefined && oldestBuffered < prunedUpTo;
    return { itemCount, oldestBuffered: isCut ? prunedUpTo : oldestBuffered, hasEvicted: hasPruned };
  };

  /** Until the deadline, makes a last transfer if there is a schedule. */
  async stop(deadline: AbortSignal): Promise<void> {
    const stopping = Promise.allSettled([
      this.housekeeper.stop(),
      ...this.folders.map((folder) => folder.stop(deadline)),
    ]);
    // A hung folder is left behind. The rest need only a moment after the deadline to let go of their files.
    await untilAborted(stopping, deadline).catch(() => waitAtMost(200, stopping));
    this.parts.vacancies.close();
    await this.parts.rowLoop.stop();
    await this.parts.sent.save('now');
  }
}
