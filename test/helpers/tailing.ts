// The tailer in this process, over a real buffer and real files, with its waits ten times as short.

import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { UserFolders } from '../../agent/folders/user-folders.js';
import { TailSource } from '../../agent/sources/tail/tail-source.js';
import { LogIntake } from '../../agent/sources/logs/log-intake.js';
import { systemClock } from '../../agent/support/clock.js';
import { MemoryTable, openPipeline } from './pipeline.js';
import { scratchFolder } from './scratch.js';

const SPEED = 10;
const clock = {
  nowMs: Date.now,
  monotonicMs: () => performance.now() * SPEED,
  sleep: (ms, signal) => systemClock.sleep(ms / SPEED, signal),
};

/** An entry's path is below the folder. */
export async function tailing(entries: object[] = [{}], options = {}) {
  const [folder, dataDir, table] = [scratchFolder(), scratchFolder(), new MemoryTable()];
  const plan = (): any => {
    const files = entries.map(({ path = '*.log', ...rest }: any) => ({
      path: join(folder, path),
      from: 'start',
      ...rest,
    }));
    return { configuration: { local: { files } } };
  };
  let running: { pipeline: Awaited<ReturnType<typeof openPipeline>>; tailer: TailSource } | undefined;
  let context;
  const folders = new UserFolders();
  const site = {
    folder,
    table,
    folders,
    path: (name: string) => join(folder, name),
    write: (name: string, content: string | Buffer) => appendFileSync(join(folder, name), content),
    get pipeline() {
      return running!.pipeline;
    },
    async start() {
      if (running) return site;
      const pipeline = await openPipeline(dataDir, table, options);
      const { buffers, log, problems, buffer } = pipeline;
      context = {
        buffers: buffers.byName,
        intake: new LogIntake(buffer),
        folders,
        clock,
        log,
        problems,
        options: { dataDir },
      };
      running = { pipeline, tailer: new TailSource(context) };
      await running.tailer.apply(plan());
      return site;
    },
    async configure(changed: object[]) {
      entries = changed;
      await running!.tailer.apply(plan());
    },
    /** As when the configuration loses its `File` and gets it back. The buffer stays open. */
    async restartTailer() {
      await running!.tailer.stop();
      running!.tailer = new TailSource(context);
      await running.tailer.apply(plan());
    },
    async stop() {
      await running?.tailer.stop();
      await running?.pipeline.close();
      running = undefined;
    },
    async rows() {
      await site.pipeline.transfer();
      return [...table.rows]
        .sort(([a], [b]) => (a.slice(-45) < b.slice(-45) ? -1 : 1))
        .map(([key, row]) => ({ key, ...row }));
    },
    messages: async () => (await site.rows()).map((row) => row.Message),
    status() {
      const status: any = {};
      running!.tailer.describe(status);
      return status.tailedFiles;
    },
    problems: () => site.pipeline.problems.list('problem').join('\n'),
    warnings: () => site.pipeline.problems.list('warning').join('\n'),
  };
  onTestFinished(site.stop);
  return site;
}
