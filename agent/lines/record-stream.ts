import { Level } from '../wad/levels.js';
import type { LogRecord } from '../wad/records.js';
import type { Ticks } from '../wad/ticks.js';
import { IndentedObject } from './indented-json.js';
import { withProperties } from './json-text.js';
import { type LineFormat, LineReader, type Reading } from './line-reader.js';
import {
  continueTrace,
  crashState,
  isFailure,
  openingState,
  TRACEBACK,
  type TraceState,
} from './stack-traces.js';

/** Past this, the lines that follow go into a further record of the same level. */
const LONGEST_RECORD = 64 * 1024;
const MOST_UNDECIDED_LINES = 20;

/** java.util.logging writes the time and the method on one line, and the level and the text on the next. */
const JAVA_FIRST_LINE = /\d{4},? \d\d?:\d\d:\d\d(?:\s\S{2,6})? \S+(?: \S+)?$/;
const JAVA_SECOND_LINE = /^\p{Lu}{4,14}: /u;
/** PostgreSQL gives each part of a report a header of its own. */
const POSTGRESQL_PART = /\b(?:DETAIL|HINT|STATEMENT|CONTEXT|QUERY): {2}/;
/** An exception that nothing caught has passed through the program's outermost frame. */
const PYTHON_OUTERMOST_FRAME = /, in (?:<module>|_run_module_as_main)$/;

interface Line<Position> extends Reading {
  text: string;
  /** Of its first line, and of its last. */
  first: Position;
  end: Position;
  followsBlank: boolean;
}

interface Held<Position> extends Line<Position> {
  state: TraceState;
}

/**
 * Gathers one stream's lines into records: a message with its stack trace, a header with all up to the next one, or an
 * indented JSON object.
 * Each record comes with the position that was given with its last line.
 */
export class RecordStream<Position = number> {
  private readonly reader: LineReader;
  private readonly properties: string | undefined;
  private held: Held<Position> | undefined;
  /** Lines after the held record that belong to it only if the right line follows them. */
  private undecided: Line<Position>[] = [];
  /** Set while the held line may be the opening brace of a JSON record. */
  private object: IndentedObject | undefined;
  private followsBlank = false;

  /** `properties` are added to each record's, and displace any of the same name, which get `_` before them. */
  constructor(
    private readonly emit: (record: LogRecord, end: Position) => void,
    private readonly format: LineFormat = {},
    properties?: Record<string, unknown>,
  ) {
    this.reader = new LineReader(format);
    this.properties = properties && JSON.stringify(properties);
  }

  /** Where the record begins that is waiting for its next line, if one is. After a pause, `flush` it. */
  get firstHeld(): Position | undefined {
    return this.held?.first;
  }

  /**
   * Takes a line without its ending. `end` is where it is, and `now` is its time unless it has its own.
   * A blank line is no record.
   */
  push(text: string, end: Position, now: Ticks): void {
    const { record, kind, statesLevel } = this.reader.read(text, now);
    if (kind === 'text' && record.message.trim() === '') {
      const last = this.undecided.at(-1) ?? this.held;
      if (last) last.end = end;
      this.followsBlank = true;
      return;
    }
    const line: Held<Position> = {
      record,
      kind,
      statesLevel,
      text,
      first: end,
      end,
      followsBlank: this.followsBlank,
      state: 'text',
    };
    this.followsBlank = false;
    this.take(line);
  }

  /** For a record that was read in some other way. Nothing may be held. */
  pass(record: LogRecord, end: Position): void {
    this.finish({ record, end });
  }

  /** Gives up what is held, as it is. */
  flush(): void {
    while (this.held) this.release();
  }

  private take(line: Line<Position>): void {
    while (this.held) {
      if (this.object) {
        if (this.continuesObject(this.object, line)) return;
      } else if (line.kind !== 'json' && this.continues(this.held, line)) return;
      this.release();
    }
    if (line.kind === 'json') return this.finish(line);
    const held = line as Held<Position>;
    this.held = held;
    if (line.kind === 'headed') return;
    this.object = IndentedObject.openedBy(line.text);
    const crash = crashState(line.record.message);
    this.advance(held, crash ?? openingState(line.record.message));
    if (crash && crash !== 'source') line.record.level = Level.Error;
  }

  /** Takes the line unless it shows that the held lines are only text. The closing brace ends the record. */
  private continuesObject(object: IndentedObject, line: Line<Position>): boolean {
    const state = object.add(line.text);
    if (state === 'not-json') return false;
    if (state === 'open') return this.undecided.push(line) > 0;
    const { record, kind } = this.reader.read(object.text, this.held!.record.time);
    if (kind !== 'json') return false;
    [this.held, this.object, this.undecided] = [undefined, undefined, []];
    this.finish({ ...line, record });
    return true;
  }

  /** Takes the line if it belongs to the held record, or may. */
  private continues(held: Held<Position>, line: Line<Position>): boolean {
    const text = line.record.message;
    if (line.kind === 'headed') return this.continuesHeader(held, line);
    if (held.state !== 'panic' && held.state !== 'source' && crashState(text)) return false;
    const next = continueTrace(held.state, text);
    if (held.kind === 'headed') return this.continuesLogged(held, line, next);
    if (next) return this.join(held, line, next);
    if (held.state === 'thrown') {
      const isOwnRecord = line.statesLevel && held.record.message !== 'Unhandled Exception:';
      const waiting = this.undecided.reduce((sum, { record }) => sum + record.message.length, text.length);
      if (isOwnRecord || this.undecided.length >= MOST_UNDECIDED_LINES || waiting > LONGEST_RECORD)
        return false;
      if (this.undecided.length === 0 && /^\s/.test(text)) return this.join(held, line, 'thrown');
      this.undecided.push(line);
      return true;
    }
    return held.statesLevel && /^\s/.test(text) && this.join(held, line, held.state);
  }

  private continuesHeader(held: Held<Position>, line: Line<Position>): boolean {
    const text = line.record.message;
    if (held.kind !== 'headed' || this.undecided.length > 0) return false;
    if (!line.statesLevel)
      return held.statesLevel && POSTGRESQL_PART.test(text) && this.join(held, line, 'text');
    if (held.statesLevel || !JAVA_SECOND_LINE.test(text) || !JAVA_FIRST_LINE.test(held.record.message))
      return false;
    [held.record.level, held.statesLevel] = [line.record.level, true];
    return this.join(held, line, 'text');
  }

  /** All up to the next header belongs to a logged record, except a failure that it would hide from a filter. */
  private continuesLogged(held: Held<Position>, line: Line<Position>, next: TraceState | undefined): boolean {
    const text = line.record.message;
    const isMild = held.record.level > Level.Warning;
    if (this.undecided.length > 0)
      return !PYTHON_OUTERMOST_FRAME.test(text) && this.join(held, line, 'python');
    if (TRACEBACK.test(text) && held.state !== 'chained') {
      if (isMild && held.statesLevel) return this.undecided.push(line) > 0;
      return this.join(held, line, 'python');
    }
    const isThrown = openingState(text) === 'thrown' && !text.startsWith('Error');
    if (isMild && !next && line.statesLevel && line.record.level <= Level.Warning && !isThrown) return false;
    return this.join(held, line, next ?? (isFailure(held.state) ? 'frames' : 'text'));
  }

  private join(held: Held<Position>, line: Line<Position>, state: TraceState): true {
    for (const each of [...this.undecided.splice(0), line]) {
      if (held.record.message.length + each.record.message.length > LONGEST_RECORD) {
        this.advance(held, state);
        this.finish(held);
        held.record = { ...each.record, level: held.record.level, time: held.record.time };
        held.first = each.first;
      } else {
        held.record.message += `${each.followsBlank ? '\n\n' : '\n'}${each.record.message}`;
      }
      held.end = each.end;
    }
    this.advance(held, state);
    return true;
  }

  private advance(held: Held<Position>, state: TraceState): void {
    held.state = state;
    if (!held.statesLevel && isFailure(state) && held.record.level > Level.Error)
      held.record.level = Level.Error;
  }

  /** Ends the held record. The lines that were undecided are not part of it, and are taken afresh. */
  private release(): void {
    const held = this.held!;
    this.held = this.object = undefined;
    this.finish(held);
    if (this.undecided.length > 0) for (const line of this.undecided.splice(0)) this.take(line);
  }

  private finish({ record, end }: Pick<Line<Position>, 'record' | 'end'>): void {
    if (this.format.source !== undefined) record.source ??= this.format.source;
    if (this.properties !== undefined) record.properties = withProperties(record.properties, this.properties);
    this.emit(record, end);
  }
}
