import type { RecordBuffer } from '../../buffer/record-buffer.js';
import type { Row } from '../../wad/rows.js';

const VERSION = 1;

/** Where a reader is, kept in the buffer so that it is committed together with the rows before it. */
export class SavedPosition<Position extends object> {
  private skipped: [reason: string, count: number][] = [];

  constructor(
    private readonly buffer: RecordBuffer,
    private readonly name: string,
  ) {}

  /** Reading goes on from here, so whatever was skipped since the last commit will be met again. */
  load(): Position | undefined {
    this.skipped = [];
    const saved = JSON.parse(this.buffer.cursor(this.name) ?? '{}') as Position & { version?: number };
    return saved.version === VERSION ? saved : undefined;
  }

  /** It is counted when a position beyond it has been committed, so that it is counted once. */
  skip(reason: string, count: number): void {
    if (count > 0) this.skipped.push([reason, count]);
  }

  get hasSkipped(): boolean {
    return this.skipped.length > 0;
  }

  async commit(rows: readonly Row[], position: Position): Promise<void> {
    const skipped = this.skipped.splice(0);
    await this.buffer.append(rows, {
      cursors: { [this.name]: JSON.stringify({ ...position, version: VERSION }) },
    });
    for (const [reason, count] of skipped) this.buffer.countRejected(reason, count);
  }

  /** So that a source which comes back does not bring all that happened while it was not wanted. */
  async forget(): Promise<void> {
    if (this.load()) await this.buffer.append([], { cursors: { [this.name]: '{}' } }).catch(() => undefined);
  }
}
