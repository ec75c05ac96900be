// Settings that only the host's own file can give. Each kind has a file in this folder, and a line here.

import type { MetricsSettings } from '../../wad/metrics.js';
import { explainMetrics, readMetrics } from './metrics.js';
import { explainRedaction, readRedactions, type Redaction } from './redactions.js';
import { explainSink, readSinks, type SinkSections, type SinkSettings } from './sinks.js';
import { explainTailedFiles, readTailedFiles, type TailedFiles } from './tailed-files.js';

export interface LocalSettings {
  files?: TailedFiles[];
  redactions?: Redaction[];
  metrics?: MetricsSettings;
  sinks?: SinkSettings[];
}

/** The parts of a wadcfg that local settings are read from. */
export interface LocalSections extends SinkSections {
  /** Gets the line of each entry that may turn out to be unusable on this host. */
  entryLines: Map<string, number>;
}

/** Undefined when the file has none. */
export function readLocalSettings(file: LocalSections): LocalSettings | undefined {
  const metrics = readMetrics(file.monitor);
  const all: LocalSettings = {
    files: readTailedFiles(file.sections.logs, file.entryLines),
    redactions: readRedactions(file),
    metrics: metrics?.periodsSeconds.length ? metrics : undefined,
    sinks: readSinks(file, metrics?.resourceId),
  };
  const given = Object.entries(all).filter(([, value]) => (Array.isArray(value) ? value.length > 0 : value));
  return given.length > 0 ? Object.fromEntries(given) : undefined;
}

/** A line for each setting, in plain words. */
export function explainLocalSettings({
  files = [],
  redactions = [],
  metrics,
  sinks = [],
}: LocalSettings): string[] {
  return [
    ...files.map(explainTailedFiles),
    ...redactions.flatMap(explainRedaction),
    ...(metrics ? [explainMetrics(metrics)] : []),
    ...sinks.flatMap(explainSink),
  ];
}
