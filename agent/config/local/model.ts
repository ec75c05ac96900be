import type { BufferName } from '../../wad/buffers.js';
import type { LevelName } from '../../wad/levels.js';
import type { MetricsSettings } from '../../wad/metrics.js';

/** A `<File>` under `<Logs>`. */
export interface TailedFiles {
  /** A glob. */
  path: string;
  exclude?: string;
  /** Where reading begins in the files that are there when the entry is first seen. */
  from: 'start' | 'end';
  source?: string;
  encoding?: string;
  timeZone?: string;
  /** For lines that state none. */
  level?: LevelName;
  /** A layout of the user's own, with named groups. */
  pattern?: string;
}

export const REDACTION_KINDS = ['preset', 'field', 'pattern'] as const;

/** A `<Redact>` under `<Logs>`. One whose meaning could not be read has an empty value, and stops all logs. */
export interface Redaction {
  kind: (typeof REDACTION_KINDS)[number];
  value: string;
}

export interface SinkDestination {
  kind: 'EventHub' | 'ApplicationInsights' | 'Otlp';
  /** Missing when it is in the secret file. */
  endpoint?: string;
  /** Holds a hub's key, a connection string or OTLP's headers. */
  secretFile?: string;
  /** The name of a hub's key. */
  keyName?: string;
  usePublisherId?: boolean;
  /** How to sign in to Entra. */
  auth?: 'managed-identity' | 'environment' | 'azure-cli';
}

/** What a sink takes from one buffer. It comes from the local file alone, so no control blob can widen or mute it. */
export interface SinkRoute {
  periodSeconds: number;
  levelFilter: LevelName;
  /** The counters with a `sinks` of their own, by whether that names this sink, and what goes for the others. */
  counters?: { sent: string[]; withheld: string[]; othersAreSent: boolean };
}

/** A `<Sink>`. It holds no secret. */
export interface SinkSettings extends SinkDestination {
  name: string;
  /** That of `Metrics`, which WAD puts in a hub's records. */
  resourceId?: string;
  routes: Partial<Record<BufferName, SinkRoute>>;
}

export interface LocalSettings {
  files?: TailedFiles[];
  redactions?: Redaction[];
  metrics?: MetricsSettings;
  sinks?: SinkSettings[];
}
