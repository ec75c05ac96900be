import { access } from 'node:fs/promises';
import type { BufferSet } from '../buffer/buffer-set.js';
import { errorMessage } from '../support/errors.js';
import { rewriteStateIn } from '../support/state-file.js';
import { dataPaths } from '../wad/data-paths.js';
import type { ClaimedDirectory } from './claimed-directory.js';
import type { AgentContext } from './context.js';
import type { HttpService } from './http/server.js';

const TOPIC = 'the data directory';
const LOSS_REPORTED_FOR_MS = 5 * 60_000;

/** Puts the data directory back as it was when someone empties it, as a clean-up job or a wiped volume does. */
export class DirectoryKeeper {
  private socket: { close(): Promise<void> } | undefined;
  private needsMending = false;
  private folders: readonly string[] = [];
  private lacksFolders = false;
  private emptiedAtMs = -Infinity;

  constructor(
    private readonly context: AgentContext,
    private readonly directory: ClaimedDirectory,
    private readonly buffers: BufferSet,
    private readonly http: HttpService,
  ) {}

  async openSocket(): Promise<void> {
    await this.closeSocket();
    this.socket = await this.http.listenOnSocket(dataPaths.socket(this.context.options.dataDir));
    await this.directory.protectSocket();
  }

  async closeSocket(): Promise<void> {
    const { socket } = this;
    this.socket = undefined;
    await socket?.close();
  }

  /** The folders of local resources, which are made at the next `check`. */
  provide(folders: readonly string[]): void {
    [this.folders, this.lacksFolders] = [folders, true];
  }

  /** Run it every few seconds. A step that fails is taken again at the next run. */
  async check(): Promise<void> {
    const { clock, problems, options } = this.context;
    if (await this.directory.restore()) [this.needsMending, this.emptiedAtMs] = [true, clock.monotonicMs()];
    const wasEmptied = clock.monotonicMs() - this.emptiedAtMs < LOSS_REPORTED_FOR_MS;
    const message = `Something deleted the agent's files in ${options.dataDir}. They are back, and any records that were lost are counted as dropped. Keep clean-up jobs out of it.`;
    problems.set(TOPIC, 'problem', wasEmptied ? [message] : []);
    // A named pipe has no file to lose.
    if (process.platform !== 'win32')
      await access(dataPaths.socket(options.dataDir)).catch(() => (this.needsMending = true));
    if (this.needsMending || this.lacksFolders) await this.makeFolders();
    if (!this.needsMending) return;
    await this.buffers.writeOffMissing();
    await rewriteStateIn(options.dataDir);
    await this.openSocket();
    this.needsMending = false;
  }

  private async makeFolders(): Promise<void> {
    const failures: string[] = [];
    for (const folder of this.folders) {
      await this.directory
        .provide(folder)
        .catch((error: unknown) => failures.push(`${folder} cannot be made: ${errorMessage(error)}.`));
    }
    this.lacksFolders = failures.length > 0;
    this.context.problems.set('local resources', 'warning', failures);
  }
}
