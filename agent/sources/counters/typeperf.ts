import { errorMessage, quote } from '../../support/errors.js';
import type { CounterSample } from '../../wad/records.js';
import { counterRow } from '../../wad/rows.js';
import { ticksFromMs } from '../../wad/ticks.js';
import { outputOf, ProgramError } from '../child-output.js';
import { keepTrying } from '../keep-trying.js';
import type { SourceContext } from '../source.js';
import { type CounterName, type CounterPath, formatCounterName } from './counter-path.js';
import { type CounterRequest, Owners } from './counter-requests.js';
import type { NativeCounters } from './sampler.js';
import { TypeperfNames } from './typeperf-names.js';
import { parseTypeperfLine, rowValues } from './typeperf-output.js';

/** The requests that share one typeperf. */
interface Group {
  topic: string;
  periodMs: number;
  ids: Set<string>;
  /** Undefined until typeperf has said which of them exist. */
  columns?: (CounterPath | undefined)[];
  stopping: AbortController;
}

const MOST_GROUPS = 16;
// Windows takes a command line of 32,767 characters, and translation can make the names several times as long.
const LONGEST_ARGUMENTS = 8000;
const NAMES_TOPIC = 'the names of counters';
/** typeperf expands wildcards only as it starts, so it is started again this often. */
const RUN_MS = 300_000;
const NO_VALID_COUNTERS = 0xf0000002;

/** The native counters of Windows. New counters get a new typeperf, so that the others go on without a gap. */
export class Typeperf implements NativeCounters {
  private requests: readonly CounterRequest[] = [];
  private owners = new Owners([]);
  private readonly groups = new Set<Group>();
  private readonly running = new Set<Promise<void>>();
  private started = 0;
  private names: Promise<TypeperfNames> | undefined;
  private readonly stopping = new AbortController();

  constructor(
    private readonly context: SourceContext,
    private readonly path: string,
  ) {}

  configure(requests: readonly CounterRequest[]): void {
    this.requests = requests;
    this.owners = new Owners(requests);
    for (const group of this.groups) if (this.requestsOf(group).length === 0) this.end(group);
    let batches = inBatches(requests.filter(({ id }) => ![...this.groups].some(({ ids }) => ids.has(id))));
    // After many changes, regrouping may make room.
    if (this.groups.size + batches.length > MOST_GROUPS) {
      for (const group of this.groups) this.end(group);
      batches = inBatches(requests);
    }
    const skipped = batches.splice(MOST_GROUPS).flat();
    const why = `at most ${MOST_GROUPS} different sample rates can be used`;
    const warnings = skipped.map(
      ({ specifier }) => `The counter ${quote(specifier)} is not read from Windows: ${why}.`,
    );
    this.context.problems.set('sample rates', 'warning', warnings);
    // A new counter may belong to a program that was installed after the names were read.
    if (batches.length > 0) this.names = undefined;
    for (const batch of batches) this.begin(batch);
  }

  has(name: CounterName): boolean {
    const key = formatCounterName(name).toLowerCase();
    return [...this.groups].some(({ columns }) => columns?.some((column) => column?.key === key));
  }

  maySupply({ id, path }: CounterRequest): boolean {
    const group = [...this.groups].find(({ ids }) => ids.has(id));
    return group?.columns?.some((column) => column && path.covers(column)) ?? true;
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    for (const { stopping } of this.groups) stopping.abort();
    await Promise.all(this.running);
  }

  private requestsOf({ ids }: Group): CounterRequest[] {
    return this.requests.filter(({ id }) => ids.has(id));
  }

  private begin(batch: CounterRequest[]): void {
    const group: Group = {
      topic: `typeperf number ${++this.started}`,
      periodMs: batch[0]!.periodMs,
      ids: new Set(batch.map(({ id }) => id)),
      stopping: new AbortController(),
    };
    const attempt = {
      topic: group.topic,
      run: (isWorking: () => void) => this.run(group, isWorking),
      explain,
    };
    const running = keepTrying(this.context, attempt, group.stopping.signal).finally(() =>
      this.running.delete(running),
    );
    this.groups.add(group);
    this.running.add(running);
  }

  private end(group: Group): void {
    group.stopping.abort();
    this.groups.delete(group);
    this.context.problems.clear(group.topic);
  }

  /** After a failure the names are used as they are written, and the next typeperf to start tries again. */
  private async loadNames(): Promise<TypeperfNames> {
    const { problems } = this.context;
    try {
      const names = await TypeperfNames.load(this.path, this.stopping.signal);
      problems.clear(NAMES_TOPIC);
      return names;
    } catch (error) {
      this.names = undefined;
      const message = `Windows' tables of counter names cannot be read: ${errorMessage(error)}. Unless Windows is in English, write the counters in its language.`;
      if (!this.stopping.signal.aborted) problems.set(NAMES_TOPIC, 'warning', [message]);
      return new TypeperfNames();
    }
  }

  private async run(group: Group, isWorking: () => void): Promise<void> {
    const names = await (this.names ??= this.loadNames());
    const { periodMs, stopping } = group;
    const requests = this.requestsOf(group);
    group.ids = new Set(requests.map(({ id }) => id));
    const count = Math.ceil(RUN_MS / periodMs) + 1;
    // Each of these starts with a backslash, so none can be taken for an option.
    const specifiers = [...new Set(requests.flatMap(({ path }) => names.specifiers(path)))];
    const asRequested = (column: CounterPath | undefined): CounterPath | undefined =>
      (column && names.spellings(column).find((name) => requests.some(({ path }) => path.covers(name)))) ??
      column;
    const args = [...specifiers, '-si', interval(periodMs), '-sc', String(count)];
    let [rows, message] = [0, ''];
    try {
      for await (const lines of outputOf({ path: this.path, encoding: 'latin1' }, args, stopping.signal, {
        inBackground: true,
      })) {
        for (const line of lines.map((text) => parseTypeperfLine(names.decode(text ?? '')))) {
          if (line.kind === 'header') group.columns = line.columns.map(asRequested);
          else if (line.kind === 'message') message = (message + line.text).slice(-500);
          // The first row has no whole period behind it.
          else if (++rows === 1) isWorking();
          else this.store(group, line.cells);
        }
      }
      if (rows < count) throw new ProgramError('typeperf ended early', 'other');
    } catch (error) {
      const hasNone = error instanceof ProgramError && error.outcome === NO_VALID_COUNTERS;
      if (!hasNone && !/no valid counters/i.test(message)) throw error;
      group.columns = [];
      isWorking();
      await this.context.clock.sleep(RUN_MS, stopping.signal);
    }
  }

  private store({ columns = [], ids }: Group, cells: string[]): void {
    const buffer = this.context.buffers.performanceCounters;
    const values = rowValues(cells, columns.length);
    if (!values) return buffer.countRejected('malformed', columns.length);
    const time = ticksFromMs(this.context.clock.nowMs());
    // Overlapping specifiers give the same column twice.
    const samples = new Map<string, CounterSample>();
    for (const [index, column] of columns.entries()) {
      const [owner, value] = [column && this.owners.of(column), values[index]!];
      if (owner && ids.has(owner.id) && Number.isFinite(value))
        samples.set(column!.key, { time, name: owner.path.spell(column!), value });
    }
    if (samples.size > 0) void buffer.appendOrCount(Array.from(samples.values(), counterRow));
  }
}

function inBatches(fastestFirst: readonly CounterRequest[]): CounterRequest[][] {
  const batches: CounterRequest[][] = [];
  let characters = 0;
  for (const request of fastestFirst) {
    const length = request.specifier.length + '"" '.length;
    characters += length;
    if (batches.at(-1)?.[0]?.periodMs !== request.periodMs || characters > LONGEST_ARGUMENTS) {
      batches.push([]);
      characters = length;
    }
    batches.at(-1)!.push(request);
  }
  return batches;
}

/** As `hh:mm:ss`. */
function interval(periodMs: number): string {
  const seconds = periodMs / 1000;
  const parts = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(part).padStart(2, '0')).join(':');
}

function explain(error: unknown): string {
  return `Windows counters are not being collected: ${errorMessage(error)}. The agent starts it again. If this lasts, check that its account is in the group Performance Monitor Users.`;
}
