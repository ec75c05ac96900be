import { randomUUID } from 'node:crypto';
import { sendRange } from '../../agent/directories/on-demand.js';
import { Scan } from '../../agent/directories/scan.js';
import { SentFiles } from '../../agent/directories/sent-files.js';
import { FolderLanes, Line } from '../../agent/directories/upload/file-lanes.js';
import { FolderSchedule } from '../../agent/directories/upload/folder-schedule.js';
import { FolderUploads } from '../../agent/directories/upload/folder-uploads.js';
import { StoredContents } from '../../agent/directories/upload/stored-contents.js';
import { UploadRows } from '../../agent/directories/upload/upload-rows.js';
import { UserFolders } from '../../agent/folders/user-folders.js';
import { blobsUnder, startBlobProxy } from './directories.js';
import { MemoryDisk } from './memory-disk.js';
import { IDENTITY, MemoryTable, NEVER, openPipeline, storageFor } from './pipeline.js';
import { scratchFolder } from './scratch.js';

export const PREFIX = 'dep/Web/Web_IN_0';

/** Real folders and Azurite. The agent's own disk is in memory, so that it can die at any step. */
export async function openFileSite(
  azure,
  { folderCount = 1, holdsCrashDumps = false, deadlineMs = 30_000 } = {},
) {
  const container = `c${randomUUID()}`;
  const folders = Array.from({ length: folderCount }, scratchFolder).map((path) => ({
    path,
    confinedTo: path,
    container,
    holdsCrashDumps,
  }));
  const [proxy, disk] = [await startBlobProxy(azure), new MemoryDisk()];
  const storage = storageFor(proxy.connectionString, { deadlineMs });
  const userFolders = new UserFolders();
  // The tests say when a pass runs.
  const noLoop: any = { setPeriod() {}, runWithin() {} };

  async function start() {
    const files = disk.mount();
    const { buffers, clock, problems, halt } = await openPipeline('/data', new MemoryTable(), { files });
    await halt();
    const context: any = {
      options: { identity: IDENTITY, dataDir: '/data' },
      files,
      storage,
      buffers,
      clock,
      problems,
    };
    const sent = Object.assign(new SentFiles(context), { watched: folders });
    await sent.load();
    const shared = { sent, rows: new UploadRows(context), line: new Line(), contents: new StoredContents() };
    const parts = { ...context, ...shared, rowLoop: noLoop, pruning: noLoop };
    const watched = folders.map((directory: any) => {
      const schedule = new FolderSchedule(directory, noLoop, problems);
      schedule.setPeriod(60_000);
      const uploads = new FolderUploads(parts, directory, new FolderLanes(), schedule);
      return { directory, uploads, scan: () => Scan.of(userFolders, directory, NEVER) };
    });
    for (const [at, { uploads }] of watched.entries())
      uploads.rivals = watched.slice(0, at).map((each) => each.uploads);
    return { ...parts, buffer: buffers.byName.directories, watched };
  }

  const site = {
    ...{ container, folders, proxy, disk, storage },
    folder: folders[0]!.path,
    agent: await start(),
    async restart(survives?: () => boolean) {
      disk.restart(survives);
      site.agent = await start();
    },
    async loseState() {
      await disk.mount().makeDirectory('/data/state');
      await (await disk.mount().open('/data/state/files.json', 'w')).close();
      await site.restart();
    },
    send: () =>
      Promise.all(
        site.agent.watched.map(async ({ uploads, scan }) => uploads.sendChanged(await scan(), NEVER)),
      ),
    sendRange: (range, signal = NEVER) => sendRange(site.agent, site.agent.watched, range, {}, signal),
    blobs: () => blobsUnder(azure, container, PREFIX),
    /** In name order, which puts a blob before its earlier contents. */
    contents: async () => Object.values(await site.blobs()),
    rows: () => site.agent.buffer.status().accepted,
    problems: () => site.agent.problems.list('problem').join('\n'),
  };
  return site;
}
