import { withDefaults } from '../support/json.js';
import { type BufferName, BUFFERS, mapBuffers } from '../wad/buffers.js';
import type { LevelName } from '../wad/levels.js';
import { SPECIAL_DIRECTORIES, SPECIAL_DIRECTORY_NAMES, type SpecialDirectory } from '../wad/names.js';
import type { LocalSettings } from './local/model.js';

export interface BufferConfiguration {
  /** Zero means no limit of its own. */
  bufferQuotaInMB: number;
  /** Zero means no scheduled transfer. */
  transferPeriodSeconds: number;
}

export interface FilteredBufferConfiguration extends BufferConfiguration {
  levelFilter: LevelName;
}

export type LogsConfiguration = Settings['logs'];

export interface CounterConfiguration {
  specifier: string;
  /** Zero means never. */
  sampleRateSeconds: number;
}

export interface DirectoryConfiguration {
  container: string;
  /** Zero means no limit of its own. */
  quotaInMB: number;
  /** Absolute, or starting with `${resource:NAME}` or `${special:NAME}`. */
  path: string;
  /** Whether `%VAR%` in the path is expanded. Honoured in local configuration only. */
  expandEnvironment?: boolean;
  /** The special directory that this entry points at another folder. */
  standsFor?: SpecialDirectory;
  /** Globs for files that are left alone. Local configuration only. */
  exclude?: string[];
  /** Larger files are skipped. Local configuration only. */
  maxFileSizeInMB?: number;
}

/** What some buffers have beyond a quota, a period and a filter. The compiler asks for each in every `Extras` table. */
export interface BufferExtras {
  logs: {
    /** How many of the records that the filter held back go along with each error. */
    contextRecords?: number;
    tableName?: string;
  };
  performanceCounters: { counters: CounterConfiguration[] };
  windowsEventLog: { sources: string[] };
  directories: { sources: DirectoryConfiguration[] };
}

type BufferSections = {
  [Name in BufferName]: ((typeof BUFFERS)[Name]['hasLevels'] extends true
    ? FilteredBufferConfiguration
    : BufferConfiguration) &
    (Name extends keyof BufferExtras ? BufferExtras[Name] : unknown);
};

/** All that a control blob can say. */
export interface Settings extends BufferSections {
  overallQuotaInMB: number;
}

export interface Configuration extends Settings {
  pollIntervalSeconds: number;
  /** Only a local file can say these, and they stay in force under an override. Missing when it says none. */
  local?: LocalSettings;
}

export interface ConfigurationWarning {
  line: number;
  message: string;
}

/** The largest file that is uploaded, unless configured otherwise, and the most that may be configured. */
export const FILE_SIZE_MB = { usual: 10_240, most: 160_000 };
export const DEFAULT_OVERALL_QUOTA_MB = 4096;
export const DEFAULT_POLL_INTERVAL_SECONDS = 60;
export const DEFAULT_SPECIAL_QUOTA_MB = 1024;
export const MOST_CONTEXT_RECORDS = 1000;
export const LARGEST_NUMBER = 2 ** 31 - 1;

export function specialPath(name: SpecialDirectory): string {
  return `\${special:${name}}`;
}

/** A table with a function for each buffer that has extras. It reads them from one form of configuration. */
export type ExtrasReaders<Form> = { [Name in keyof BufferExtras]: (form: Form) => BufferExtras[Name] };

/** A table with a function for each buffer that has extras. It turns them into something else. */
export type ExtrasWriters<Result> = { [Name in keyof BufferExtras]: (extras: BufferExtras[Name]) => Result };

/** How one form of configuration, such as a wadcfg, gives the settings of a buffer. */
export interface SectionReader<Form> {
  find(name: BufferName): Form;
  common(form: Form): BufferConfiguration;
  levelFilter(form: Form): LevelName;
  extras: ExtrasReaders<Form>;
}

export function readSections<Form>(reader: SectionReader<Form>): BufferSections {
  const extras: Partial<Record<BufferName, (form: Form) => object>> = reader.extras;
  return mapBuffers((name) => {
    const form = reader.find(name);
    const common = reader.common(form);
    const filter = BUFFERS[name].hasLevels && { levelFilter: reader.levelFilter(form) };
    return { ...common, ...filter, ...extras[name]?.(form) };
  }) as BufferSections;
}

/** Undefined for a buffer that has no extras. */
export function writeExtras<Result>(
  writers: ExtrasWriters<Result>,
  settings: Settings,
  name: BufferName,
): Result | undefined {
  const write = (writers as Partial<Record<BufferName, (extras: object) => Result>>)[name];
  return write?.(settings[name]);
}

/** Undefined for a buffer whose records have no levels. */
export function levelFilterOf(
  section: BufferConfiguration | FilteredBufferConfiguration,
): LevelName | undefined {
  return 'levelFilter' in section ? section.levelFilter : undefined;
}

/** The part of a configuration that a control blob can hold. */
export function settingsOf(configuration: Settings & Partial<Configuration>): Settings {
  const { pollIntervalSeconds, local, ...settings } = configuration;
  return settings;
}

/** What a file that names nothing means. */
export function emptyConfiguration(): Configuration {
  return {
    overallQuotaInMB: DEFAULT_OVERALL_QUOTA_MB,
    pollIntervalSeconds: DEFAULT_POLL_INTERVAL_SECONDS,
    ...readSections({
      find: () => undefined,
      common: () => ({ bufferQuotaInMB: 0, transferPeriodSeconds: 0 }),
      levelFilter: () => 'Undefined',
      extras: {
        logs: () => ({}),
        performanceCounters: () => ({ counters: [] }),
        windowsEventLog: () => ({ sources: [] }),
        directories: () => ({ sources: [] }),
      },
    }),
  };
}

/** For settings that an earlier release stored, which may lack a buffer or a field. */
export function completeSettings(stored: unknown): Settings {
  return withDefaults(settingsOf(emptyConfiguration()), stored);
}

/** Keeps logs, infrastructure logs and the special directories locally, and transfers nothing. */
export function defaultConfiguration(): Configuration {
  const configuration = emptyConfiguration();
  configuration.directories.sources = SPECIAL_DIRECTORY_NAMES.map((name) => ({
    container: SPECIAL_DIRECTORIES[name].container,
    quotaInMB: DEFAULT_SPECIAL_QUOTA_MB,
    path: specialPath(name),
  }));
  return configuration;
}
