import { equalsIgnoringCase } from '../../support/text.js';
import { BUFFER_NAMES, BUFFERS, mapBuffers } from '../../wad/buffers.js';
import { isTableName, TABLE_NAME_RULE } from '../../wad/names.js';
import { readLocalSettings } from '../local/settings.js';
import type { LocalSections } from '../local/sinks.js';
import {
  type BufferConfiguration,
  type BufferExtras,
  type Configuration,
  type CounterConfiguration,
  DEFAULT_OVERALL_QUOTA_MB,
  DEFAULT_POLL_INTERVAL_SECONDS,
  emptyConfiguration,
  MOST_CONTEXT_RECORDS,
  readSections,
} from '../model.js';
import { readCrashDumps, readDirectorySources } from './directories.js';
import type { Section } from './section.js';

const UNCOLLECTED = ['EtwProviders', 'DockerSources'];

/** What the rest of the file gives, and what is gathered for it. */
type Surroundings = Pick<LocalSections, 'entryLines' | 'secrets' | 'sinksConfigs' | 'roots' | 'folder'>;

export function readMonitorConfiguration(monitor: Section, file: Surroundings): Configuration {
  const { entryLines } = file;
  const configuration = emptyConfiguration();
  configuration.overallQuotaInMB = monitor.integer('overallQuotaInMB', DEFAULT_OVERALL_QUOTA_MB);
  configuration.pollIntervalSeconds =
    monitor.seconds('configurationChangePollInterval') ?? DEFAULT_POLL_INTERVAL_SECONDS;
  if (configuration.overallQuotaInMB === 0) {
    monitor.warn(`overallQuotaInMB cannot be 0. Using ${DEFAULT_OVERALL_QUOTA_MB}.`);
    configuration.overallQuotaInMB = DEFAULT_OVERALL_QUOTA_MB;
  }
  if (configuration.pollIntervalSeconds === 0) {
    monitor.warn('configurationChangePollInterval cannot be 0. Using one minute.');
    configuration.pollIntervalSeconds = DEFAULT_POLL_INTERVAL_SECONDS;
  }
  monitor.ignore('useProxyServer');
  warnOfUncollected(monitor);

  const sections = mapBuffers((name) => monitor.only(BUFFERS[name].element) ?? monitor.absent());
  const counters = sections.performanceCounters.children('PerformanceCounterConfiguration');
  Object.assign(
    configuration,
    readSections({
      find: (name) => sections[name],
      common: readBuffer,
      levelFilter: (section) => section.level('scheduledTransferLogLevelFilter'),
      extras: {
        logs: readLogExtras,
        performanceCounters: () => ({ counters: readCounters(counters, entryLines) }),
        windowsEventLog: (section) => ({ sources: readEventSources(section, entryLines) }),
        directories: (section) => ({ sources: readDirectorySources(section, entryLines) }),
      },
    }),
  );
  const local = readLocalSettings({ ...file, monitor, sections, counters, settings: configuration });
  if (local) configuration.local = local;
  const crashDumps = monitor.only('CrashDumps');
  if (crashDumps) {
    configuration.directories.sources.push(
      ...readCrashDumps(crashDumps, configuration.overallQuotaInMB, entryLines),
    );
  }
  warnOfQuotaSum(monitor, configuration);
  return configuration;
}

export function warnOfUncollected(section: Section): void {
  section.ignore(...UNCOLLECTED);
  for (const { name, line } of section.element.children) {
    const known = UNCOLLECTED.find((each) => equalsIgnoringCase(each, name));
    if (known) section.warn(`${known} is not collected yet, so it is ignored.`, line);
  }
}

function readBuffer(section: Section): BufferConfiguration {
  return {
    bufferQuotaInMB: section.integer('bufferQuotaInMB', 0),
    transferPeriodSeconds: section.seconds('scheduledTransferPeriod') ?? 0,
  };
}

function readLogExtras(section: Section): BufferExtras['logs'] {
  const logs: BufferExtras['logs'] = {};
  const contextRecords = section.integer('contextRecords', 0, MOST_CONTEXT_RECORDS);
  const tableName = section.value(
    'tableName',
    (name) => (isTableName(name) ? name : undefined),
    () => `is not a table name (${TABLE_NAME_RULE}). Using ${BUFFERS.logs.table}.`,
  );
  if (contextRecords > 0) logs.contextRecords = contextRecords;
  if (tableName) logs.tableName = tableName;
  return logs;
}

function readCounters(counters: Section[], entryLines: Map<string, number>): CounterConfiguration[] {
  return counters.flatMap((counter) => {
    counter.ignore('unit', 'annotation');
    const specifier = counter.text('counterSpecifier');
    const sampleRateSeconds = counter.seconds('sampleRate');
    if (!specifier) {
      counter.warn('This counter has no counterSpecifier, so it is ignored.');
      return [];
    }
    if (sampleRateSeconds === undefined) counter.warn(`${specifier} has no sampleRate. Using one minute.`);
    if (sampleRateSeconds === 0)
      counter.warn(`${specifier} has a sampleRate of zero, so it is never sampled.`);
    entryLines.set(specifier, counter.element.line);
    return { specifier, sampleRateSeconds: sampleRateSeconds ?? 60 };
  });
}

function readEventSources(section: Section, entryLines: Map<string, number>): string[] {
  return section.children('DataSource').flatMap((source) => {
    const name = source.text('name');
    if (name) entryLines.set(name, source.element.line);
    else source.warn('This DataSource has no name, so it is ignored. Give one such as Application!*.');
    return name ?? [];
  });
}

function warnOfQuotaSum(monitor: Section, configuration: Configuration): void {
  const quotas = [
    ...BUFFER_NAMES.map((name) => configuration[name].bufferQuotaInMB),
    ...configuration.directories.sources.map((source) => source.quotaInMB),
  ];
  const sum = quotas.reduce((total, quota) => total + quota, 0);
  if (sum <= configuration.overallQuotaInMB) return;
  monitor.warn(
    `The buffer and directory quotas add up to ${sum} MB, more than overallQuotaInMB ` +
      `(${configuration.overallQuotaInMB}), which still holds. Raise it or lower them.`,
  );
}
