import { counters } from './counters/index.js';
import { events } from './events/index.js';
import { tail } from './tail/index.js';
import { logs } from './logs/index.js';
import { otlp } from './otlp/index.js';
import { otlpMetrics } from './otlp-metrics/index.js';
import type { SourceKind } from './source.js';
import { syslog } from './syslog/index.js';

/** Every kind of source, in the order in which they start. */
export const SOURCES: readonly SourceKind[] = [logs, otlp, otlpMetrics, syslog, counters, events, tail];
