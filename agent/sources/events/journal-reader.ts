// One journalctl serves every source, and is given nothing from the configuration.
import { BufferUnavailableError } from '../../buffer/group-commit.js';
import { slept } from '../../support/clock.js';
import { errorMessage } from '../../support/errors.js';
import type { EventRecord } from '../../wad/records.js';
import { eventRow, type Row } from '../../wad/rows.js';
import { allOutputOf, type Program, ProgramError, textOf } from '../child-output.js';
import { keepTrying } from '../keep-trying.js';
import type { SourceContext } from '../source.js';
import { isAgentOutput, JOURNAL_FIELDS, type JournalEntry, toJournalEntry } from './journal-entry.js';
import { type ExportedEntry, ExportParser } from './journal-export.js';
import { entriesBetween, GapJudge } from './journal-gaps.js';
import { SavedPosition } from './saved-position.js';

interface Position {
  /** The last entry that was dealt with. Empty means the start of the journal. */
  cursor: string;
  /** The agent that saved it, whose last words the next one will meet. */
  pid: number;
}

export const NO_JOURNAL =
  'this host has no systemd journal. In a container, install journalctl and mount /var/log/journal and /etc/machine-id; or remove the WindowsEventLog sources';

const TOPIC = 'reading the journal';
const FORMAT = ['--output=export', '--all', '--no-pager', `--output-fields=${JOURNAL_FIELDS.join(',')}`];
/** A journalctl that has lasted this long is taken to work. */
const STEADY_MS = 1000;
/** Entries that no source wants are not worth a sync each. */
const IDLE_COMMIT_MS = 60_000;
/** Before reading again at a gap, so that many gaps cannot start journalctl without a pause. */
const REREAD_AFTER_MS = 250;
const CURSOR = /^[\w=;]{1,512}$/;

export class JournalReader {
  private readonly saved: SavedPosition<Position>;
  private readonly agentPids = [process.pid];
  private readonly gaps = new GapJudge();
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;
  private cursor: string | undefined;
  private committedAtMs = -Infinity;

  constructor(
    private readonly context: SourceContext,
    private readonly journalctl: Program,
    /** Where reading starts if no position is saved. */
    private readonly sinceMs: number,
    private readonly select: (entry: JournalEntry) => EventRecord | undefined,
  ) {
    this.saved = new SavedPosition(context.buffers.windowsEventLog, 'journal');
    const position = this.saved.load();
    if (position) this.agentPids.push(position.pid);
    this.cursor = position?.cursor;
    const attempt = { topic: TOPIC, run: (isWorking: () => void) => this.read(isWorking), explain };
    this.running = keepTrying(context, attempt, this.stopping.signal);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  /** Stops, for when no source is left. */
  async retire(): Promise<void> {
    await this.stop();
    await this.saved.forget();
    this.context.problems.clear(TOPIC);
  }

  private async read(isWorking: () => void): Promise<void> {
    // Without --system, a user who may see only their own entries gets those and no complaint.
    if (!(await this.newestCursor('--system'))) throw new Error(NO_JOURNAL);
    this.cursor ??=
      (await this.newestCursor('--reverse', `--until=@${(this.sinceMs / 1000).toFixed(3)}`)) ?? '';
    await this.commit([], this.cursor);
    for (;;) {
      // Some releases confine --follow to the present boot, so what came before is read without it.
      const afterGap = (await this.consume([])) ?? (await this.follow(isWorking));
      await this.context.clock.sleep(REREAD_AFTER_MS, this.stopping.signal);
      await this.gaps.suspectGapBefore(afterGap, () => this.newestCursor());
      isWorking();
    }
  }

  private async follow(isWorking: () => void): Promise<string> {
    const ended = new AbortController();
    void slept(this.context.clock, STEADY_MS, ended.signal).then((isSteady) => isSteady && isWorking());
    const afterGap = await this.consume(['--follow', '--no-tail']).finally(() => ended.abort());
    if (afterGap === undefined) throw new ProgramError('journalctl ended', 'other');
    return afterGap;
  }

  private async newestCursor(...args: string[]): Promise<string | undefined> {
    const fields = ['--output=export', '--output-fields=PRIORITY', '--lines=1'];
    const [line = ''] = await allOutputOf(this.journalctl, [...fields, ...args], this.stopping.signal);
    const cursor = line.replace(/^__CURSOR=/, '');
    return cursor !== line && CURSOR.test(cursor) ? cursor : undefined;
  }

  /** Stores what one journalctl gives. If it seems to have missed some entries, resolves to the cursor after them. */
  private async consume(mode: string[]): Promise<string | undefined> {
    // --after-cursor skips an entry even when the cursor's own has been deleted, so it is skipped here instead.
    let repeated = this.cursor;
    const args = [...FORMAT, ...mode, ...(repeated ? [`--cursor=${repeated}`] : [])];
    const program = { ...this.journalctl, encoding: 'latin1' } as const;
    const parser = new ExportParser();
    for await (const text of textOf(program, args, this.stopping.signal, { inBackground: true })) {
      const entries = parser.push(text);
      if (entries.length === 0) continue;
      if (!entries.every((entry) => CURSOR.test(entry.__CURSOR ?? '')))
        throw new ProgramError('journalctl gave an entry with no cursor', 'other');
      const isLastReadGone = Boolean(repeated) && entries[0]!.__CURSOR !== repeated;
      if (repeated && !isLastReadGone) entries.shift();
      repeated = undefined;
      const afterGap = await this.store(entries, isLastReadGone);
      if (afterGap !== undefined) return afterGap;
    }
    return undefined;
  }

  /** Stops at a gap that is in doubt, and resolves to the cursor after it. */
  private async store(entries: ExportedEntry[], isLastReadGone: boolean): Promise<string | undefined> {
    const rows: Row[] = [];
    let cursor = this.cursor ?? '';
    let afterGap: string | undefined;
    for (const [index, exported] of entries.entries()) {
      const next = exported.__CURSOR!;
      if (!this.gaps.mayFollow(cursor, next)) {
        afterGap = next;
        break;
      }
      // journald can use up one number on a write that it then repeats in a new file, so a gap of one proves nothing.
      const missing = entriesBetween(cursor, next);
      if (index === 0 && isLastReadGone)
        this.noteDeleted('the last entry read, so some after it may be lost', missing);
      else if (missing > 1) this.noteDeleted('some entries that had yet to be read', missing);
      cursor = next;
      const entry = toJournalEntry(exported);
      const event = entry && !isAgentOutput(entry, this.agentPids) ? this.select(entry) : undefined;
      if (event) rows.push(eventRow(event));
      if (!entry) this.saved.skip('malformed', 1);
    }
    const isOverdue = this.context.clock.monotonicMs() - this.committedAtMs > IDLE_COMMIT_MS;
    if (rows.length > 0 || this.saved.hasSkipped || isOverdue) await this.commit(rows, cursor);
    this.cursor = cursor;
    return afterGap;
  }

  private noteDeleted(what: string, count: number): void {
    this.context.log.warn(`The journal no longer has ${what}.`);
    this.saved.skip('overwritten', count);
  }

  private async commit(rows: Row[], cursor: string): Promise<void> {
    await this.saved.commit(rows, { cursor, pid: process.pid });
    this.committedAtMs = this.context.clock.monotonicMs();
  }
}

function explain(error: unknown): string {
  const cause = errorMessage(error);
  if (error instanceof BufferUnavailableError)
    return `Events cannot be stored: ${cause}. They wait in the journal until they can be.`;
  const start = 'Events are not being collected:';
  if (!(error instanceof ProgramError)) return `${start} ${cause}.`;
  if (error.outcome === 'missing') return `${start} ${NO_JOURNAL}.`;
  if (/permission/i.test(cause))
    return `${start} this user may not read the journal. Add it to the group systemd-journal and restart the agent.`;
  return `${start} ${cause}. The agent starts it again and goes on where it was. If this lasts, run journalctl --verify.`;
}
