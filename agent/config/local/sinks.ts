import { formatDuration } from '../../support/duration.js';
import { InputError, quote, withFullStop } from '../../support/errors.js';
import { didYouMean } from '../../support/suggest.js';
import { BUFFER_NAMES, type BufferName, BUFFERS } from '../../wad/buffers.js';
import { highestPassing, Level, LEVEL_NAMES } from '../../wad/levels.js';
import { levelFilterOf, type Settings } from '../model.js';
import type { Section } from '../wadcfg/section.js';
import type { SinkRoute, SinkSettings } from './model.js';
import { isInsecure } from './sink-address.js';
import { readDestination, type SinkFile } from './sink-destinations.js';

/** The keys and connection strings that a file holds itself, by the name of their sink. */
export type SinkSecrets = Map<string, string>;

/** The parts of a wadcfg that local settings are read from. */
export interface LocalSections extends SinkFile {
  settings: Settings;
  monitor: Section;
  sections: Record<BufferName, Section>;
  counters: Section[];
  sinksConfigs: Section[];
  /** Gets each sink's secret. */
  secrets: SinkSecrets;
  /** Gets the line of each entry that may turn out to be unusable on this host. */
  entryLines: Map<string, number>;
}

/** For a buffer with no scheduledTransferPeriod. Whoever names a sink wants its records sent. */
const USUAL_PERIOD_SECONDS = 15;
const MOST_SINKS = 16;

/** What a name in `sinks="..."` stands for. An unusable sink has its names, so that it is warned of only once. */
type Outlet = { sink: SinkSettings; level: Level } | undefined;

export function readSinks(file: LocalSections, resourceId: string | undefined): SinkSettings[] {
  const outlets = new Map<string, Outlet>();
  const defined = new Map<SinkSettings, Section>();
  for (const section of file.sinksConfigs.flatMap((config) => config.children('Sink'))) {
    const name = section.text('name') ?? '';
    const channels = section.only('Channels')?.children('Channel') ?? [];
    let sink: SinkSettings | undefined;
    try {
      if (!/^[^,\p{Cc}]{1,128}$/u.test(name))
        throw new InputError('it needs a name, of up to 128 characters and no comma');
      if (outlets.has(name.toLowerCase())) throw new InputError('an earlier one has that name');
      if (defined.size === MOST_SINKS) throw new InputError(`there can be at most ${MOST_SINKS}`);
      const { secret, ...destination } = readDestination(section, file);
      sink = { name, ...destination, ...(destination.kind === 'EventHub' && { resourceId }), routes: {} };
      if (secret) file.secrets.set(name, secret);
      defined.set(sink, section);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      section.warn(`The sink ${quote(name)} is ignored: ${withFullStop(error.reason)}`);
      section.ignoreAll();
    }
    const add = (key: string, level: Level): void => {
      if (!outlets.has(key.toLowerCase())) outlets.set(key.toLowerCase(), sink && { sink, level });
    };
    add(name, Level.Verbose);
    for (const channel of channels)
      add(`${name}.${channel.text('name') ?? ''}`, highestPassing(channel.level('logLevel')));
  }
  route(file, outlets);
  for (const [{ name, routes }, section] of defined) {
    if (Object.keys(routes).length === 0)
      section.warn(
        `Nothing goes to the sink ${quote(name)}. Add sinks=${quote(name)} to Logs, or to another buffer.`,
      );
  }
  return [...defined.keys()];
}

/** The highest level for each sink that an element names. Undefined when it has no `sinks`, and so inherits. */
function namedBy(section: Section, outlets: Map<string, Outlet>): Map<SinkSettings, Level> | undefined {
  const attribute = section.attribute('sinks');
  if (!attribute) return undefined;
  const named = new Map<SinkSettings, Level>();
  for (const name of attribute.value.split(',').flatMap((each) => each.trim() || [])) {
    const outlet = outlets.get(name.toLowerCase());
    if (outlet) named.set(outlet.sink, Math.max(outlet.level, named.get(outlet.sink) ?? 0) as Level);
    if (!outlets.has(name.toLowerCase())) {
      const advice = didYouMean(name, [...outlets.keys()]);
      section.warn(
        `SinksConfig has no sink or channel ${quote(name)}, so nothing is sent to it.${advice}`,
        attribute.line,
      );
    }
  }
  return named;
}

function route({ monitor, sections, counters, settings }: LocalSections, outlets: Map<string, Outlet>): void {
  const inherited = namedBy(monitor, outlets) ?? new Map<SinkSettings, Level>();
  const ownCounters = counters.flatMap((counter) => {
    const [named, specifier] = [namedBy(counter, outlets), counter.text('counterSpecifier')];
    return named && specifier ? { named, specifier } : [];
  });
  if (sections.directories.text('sinks'))
    sections.directories.warn('Files never go to a sink, so sinks is ignored here.');
  for (const name of BUFFER_NAMES.filter((each) => each !== 'directories')) {
    const named = namedBy(sections[name], outlets) ?? inherited;
    const own = name === 'performanceCounters' ? ownCounters : [];
    const periodSeconds = settings[name].transferPeriodSeconds || USUAL_PERIOD_SECONDS;
    const filter = levelFilterOf(settings[name]);
    for (const sink of new Set(
      [named, ...own.map((each) => each.named)].flatMap((each) => [...each.keys()]),
    )) {
      const level = filter ? Math.min(highestPassing(filter), named.get(sink)!) : Level.Verbose;
      const specifiers = (isSent: boolean): string[] =>
        own.filter((each) => each.named.has(sink) === isSent).map(({ specifier }) => specifier);
      const choice = { sent: specifiers(true), withheld: specifiers(false), othersAreSent: named.has(sink) };
      sink.routes[name] = {
        periodSeconds,
        levelFilter: LEVEL_NAMES[level]!,
        ...(own.length > 0 && { counters: choice }),
      };
    }
  }
}

export function explainSink({ name, kind, endpoint, secretFile, routes }: SinkSettings): string[] {
  const where = endpoint ? `at ${endpoint}` : `as ${secretFile} says`;
  const caution = endpoint && isInsecure(endpoint) ? ' Plain HTTP needs --allow-insecure.' : '';
  const lines = BUFFER_NAMES.flatMap((buffer) => {
    const route = routes[buffer];
    return route
      ? `  ${BUFFERS[buffer].title}: ${explainChoice(route)}, every ${formatDuration(route.periodSeconds)}`
      : [];
  });
  return [`The sink ${name} is ${kind}, ${where}.${caution}`, ...lines];
}

function explainChoice({ levelFilter, counters }: SinkRoute): string {
  if (counters && !counters.othersAreSent) return counters.sent.join(', ');
  if (counters?.withheld.length) return `all but ${counters.withheld.join(', ')}`;
  return levelFilter === 'Verbose' ? 'all' : `${levelFilter} and worse`;
}
