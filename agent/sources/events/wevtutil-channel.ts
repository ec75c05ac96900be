import { createHash } from 'node:crypto';
import { errorMessage, quote } from '../../support/errors.js';
import { equalsIgnoringCase } from '../../support/text.js';
import { eventRow } from '../../wad/rows.js';
import { allOutputOf, type Program, ProgramError } from '../child-output.js';
import { keepTrying } from '../keep-trying.js';
import type { SourceContext } from '../source.js';
import { type DataSource, mayHave } from './data-source.js';
import { SavedPosition } from './saved-position.js';
import { Bookmarks } from './wevtutil-bookmark.js';
import { parseWindowsEvents, type WindowsEvent } from './wevtutil-output.js';

const POLL_MS = 5000;
const RECORDS_AT_ONCE = 200;

/** Windows error codes, which wevtutil exits with, and their English texts. */
const ERRORS = {
  accessDenied: [5, /access is denied/i],
  invalidQuery: [15001, /query is invalid/i],
  noChannel: [15007, /channel could not be found/i],
} as const;

interface Position {
  /** This host's number for the last record that was dealt with. */
  recordId: number;
  /** Only in a channel of forwarded events: a digest of the last event that was read. */
  last?: string;
}

/**
 * Reads one Windows channel by record number, a window at a time, with a query for each of its sources. A channel of
 * events from other hosts is read by bookmark.
 */
export class WevtutilChannel {
  private readonly saved: SavedPosition<Position>;
  private readonly bookmarks = new Bookmarks((...options) => this.query(...options));
  private readonly topic: string;
  private readonly invalid = new Set<string>();
  private readonly tried = new Set<string>();
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;
  private wasMissing = false;

  constructor(
    private readonly context: SourceContext,
    private readonly wevtutil: Program,
    private readonly name: string,
    public wanted: { sources: DataSource[]; mayReadSecurity: boolean },
  ) {
    this.saved = new SavedPosition(context.buffers.windowsEventLog, `channel ${name.toLowerCase()}`);
    this.topic = `the ${name} channel`;
    const { signal } = this.stopping;
    const run = async (isWorking: () => void): Promise<void> => {
      await this.poll();
      isWorking();
      await context.clock.sleep(POLL_MS, signal);
    };
    this.running = keepTrying(
      context,
      { topic: this.topic, run, explain: (error) => this.explain(error) },
      signal,
    );
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  /** Stops, for when no source is left. */
  async retire(): Promise<void> {
    await this.stop();
    await this.saved.forget();
    this.context.problems.clear(this.topic);
    this.context.problems.clear(`the sources of ${this.topic}`);
  }

  private async poll(): Promise<void> {
    const newest = await this.query('/c:1', '/rd:true').catch(unless('noChannel'));
    if (newest === undefined) {
      this.wasMissing = true;
      return this.warn([
        `This host has no event channel ${quote(this.name)}. "wevtutil el" lists those it has.`,
      ]);
    }
    const [event] = newest;
    const saved = this.saved.load();
    // A forwarded event names the channel that it was first written to.
    const isByBookmark =
      saved?.last !== undefined ||
      equalsIgnoringCase(this.name, 'ForwardedEvents') ||
      (event !== undefined && event.channel !== '' && !equalsIgnoringCase(event.channel, this.name));
    if (isByBookmark) await this.readByBookmark(saved);
    else
      await this.readByNumber(
        saved?.recordId,
        newest.includes(undefined) ? await this.newestByBookmark() : (event?.recordId ?? 0),
      );
    const invalid = this.wanted.sources.filter(({ xpath }) => this.invalid.has(xpath));
    this.warn(
      invalid.map(
        ({ written }) => `The event source ${quote(written)} is ignored: Windows finds its filter invalid.`,
      ),
    );
  }

  /** For when the newest event is too damaged to tell its own number. */
  private async newestByBookmark(): Promise<number> {
    return (await this.bookmarks.read(['/c:1', '/rd:true'])).through;
  }

  /** A channel that has just appeared is read whole, and so is one whose numbers began again when it was cleared. */
  private startingPoint(saved: number | undefined, newest: number): number {
    return (saved ?? 0) > newest ? 0 : (saved ?? (this.wasMissing ? 0 : newest));
  }

  private async readByNumber(saved: number | undefined, newest: number): Promise<void> {
    let done = this.startingPoint(saved, newest);
    if (done !== saved) await this.saved.commit([], { recordId: done });
    if (newest - done > RECORDS_AT_ONCE)
      done = this.skipOverwritten(done, (await this.query('/c:1'))[0]?.recordId);
    while (done < newest) {
      const through = Math.min(newest, done + RECORDS_AT_ONCE);
      await this.saved.commit((await this.readWindow(done, through)).map(eventRow), { recordId: through });
      done = through;
    }
  }

  private async readByBookmark(saved: Position | undefined): Promise<void> {
    const newest = await this.bookmarks.read(['/c:1', '/rd:true']);
    // A number that was not saved from a bookmark was another host's, unless the channel was empty.
    const known = saved?.last !== undefined || saved?.recordId === 0 ? saved.recordId : undefined;
    let done = this.startingPoint(known, newest.through);
    let last = done === known ? (saved?.last ?? '') : done > 0 ? digest(newest.events[0]) : '';
    if (done !== known) await this.saved.commit([], { recordId: done, last });
    if (done === newest.through) return;
    const oldest = (await this.bookmarks.read(['/c:1'])).through;
    done = this.skipOverwritten(done, oldest);
    const sources = await this.validSources();
    const filter = sources.some(({ xpath }) => xpath === '*')
      ? '*'
      : sources.map(({ xpath }) => `(${xpath})`).join(' or ');
    while (sources.length > 0 && done < newest.through) {
      const options = [`/q:${filter}`, `/c:${RECORDS_AT_ONCE}`];
      const { events, through } = await this.bookmarks.read(options, done < oldest ? 0 : done);
      const isFull = events.length >= RECORDS_AT_ONCE;
      if (isFull && through <= done) throw new Error('wevtutil does not go on from its bookmark');
      // Microsoft does not say whether the bookmarked event itself comes again.
      const fresh = last !== '' && digest(events[0]) === last ? events.slice(1) : events;
      if (events.length > 0) last = digest(events.at(-1));
      done = isFull ? through : Math.max(through, newest.through);
      await this.saved.commit(this.storable(fresh, sources[0]!).map(eventRow), { recordId: done, last });
    }
  }

  /** One invalid filter would spoil a query that joins them all, so each is tried alone first. */
  private async validSources(): Promise<DataSource[]> {
    for (const { xpath } of this.wanted.sources) {
      if (this.tried.has(xpath)) continue;
      if (!(await this.query(`/q:${xpath}`, '/c:1', '/rd:true').catch(unless('invalidQuery'))))
        this.invalid.add(xpath);
      this.tried.add(xpath);
    }
    return this.wanted.sources.filter(({ xpath }) => !this.invalid.has(xpath));
  }

  private skipOverwritten(done: number, oldest = 0): number {
    const lost = Math.max(0, oldest - 1 - done);
    if (done > 0) this.saved.skip('overwritten', lost);
    return done + lost;
  }

  private storable(events: (WindowsEvent | undefined)[], source: DataSource): WindowsEvent[] {
    this.saved.skip('malformed', events.filter((event) => !event).length);
    return events.flatMap((event) =>
      event && mayHave(source, event.channel, this.wanted.mayReadSecurity) ? event : [],
    );
  }

  private async readWindow(after: number, through: number): Promise<WindowsEvent[]> {
    const window = `*[System[EventRecordID>${after} and EventRecordID<=${through}]]`;
    const { sources } = this.wanted;
    const byRecordId = new Map<number, WindowsEvent>();
    for (const source of sources.filter(({ xpath }) => !this.invalid.has(xpath))) {
      const xpath = source.xpath === '*' ? window : `(${source.xpath}) and ${window}`;
      const events = await this.query(`/q:${xpath}`, `/c:${RECORDS_AT_ONCE}`).catch(unless('invalidQuery'));
      if (!events) this.invalid.add(source.xpath);
      for (const event of this.storable(events ?? [], source)) byRecordId.set(event.recordId, event);
    }
    return [...byRecordId.values()].sort((a, b) => a.recordId - b.recordId);
  }

  private async query(...options: string[]): Promise<(WindowsEvent | undefined)[]> {
    const args = ['qe', this.name, ...options, '/f:RenderedXml', '/uni:true'];
    const output = await allOutputOf(this.wevtutil, args, this.stopping.signal);
    return output.flatMap((record) => (record === undefined ? [undefined] : parseWindowsEvents(record)));
  }

  private warn(messages: string[]): void {
    this.context.problems.set(`the sources of ${this.topic}`, 'warning', messages);
  }

  private explain(error: unknown): string {
    const start = `Events of ${this.topic} are not being collected:`;
    return is(error, 'accessDenied')
      ? `${start} this account may not read it. Add it to the group Event Log Readers and restart the agent.`
      : `${start} ${errorMessage(error)}. The agent tries again and goes on where it was. If this lasts, check that the Windows Event Log service runs.`;
  }
}

function digest(event: WindowsEvent | undefined): string {
  return event ? createHash('sha256').update(event.rawXml).digest('base64url').slice(0, 22) : '';
}

function is(error: unknown, kind: keyof typeof ERRORS): boolean {
  const [code, text] = ERRORS[kind];
  return error instanceof ProgramError && (error.outcome === code || text.test(error.message));
}

function unless(kind: keyof typeof ERRORS): (error: unknown) => undefined {
  return (error) => {
    if (!is(error, kind)) throw error;
  };
}
