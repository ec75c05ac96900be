// Settings that only the host's own file can give. Each kind has a file in this folder, and a line here and in `model.ts`.

import { explainMetrics, readMetrics } from './metrics.js';
import type { LocalSettings } from './model.js';
import { explainRedaction, readRedactions } from './redactions.js';
import { explainSink, readSinks, type LocalSections } from './sinks.js';
import { explainTailedFiles, readTailedFiles } from './tailed-files.js';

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
