import type { PartStatus } from '../support/part.js';
import type { BufferName } from './buffers.js';
import type { Identity } from './identity.js';
import type { MetricsSettings } from './metrics.js';

export type ConfigSource = 'control-blob' | 'code' | 'wadcfg' | 'default';

/** Why an accepted record will never reach its table, a sink or the roll-ups. */
export type DropReason = 'evicted' | 'damaged' | 'refused-by-storage' | 'refused-by-sink' | 'too-late';

/** What one destination of a buffer has made of its records. */
export interface ReaderStatus {
  sent: number;
  filtered: number;
  waiting: number;
  dropped: number;
  droppedByReason: Partial<Record<DropReason, number>>;
  /** Whether a schedule is going to send what is waiting. */
  scheduled: boolean;
  /** When it last took a record, in ISO 8601. */
  lastSuccess: string | null;
  backlogAgeSeconds: number;
}

/** A buffer and its table. accepted = sent + filtered + waiting + dropped, at every moment and across restarts. */
export interface BufferStatus extends ReaderStatus {
  accepted: number;
  bytes: number;
  /** Records that were never accepted, such as malformed lines, by reason. */
  rejectedByReason: Record<string, number>;
  /** What was lost before it could be read into records, by reason. Missing while there is none. */
  lostBytesByReason?: Record<string, number>;
  sentOnDemand: number;
  sentAsContext: number;
}

/** What one sink has made of one buffer's records. */
export interface SinkStatus extends ReaderStatus {
  name: string;
  buffer: BufferName;
  /** False once the configuration no longer sends this buffer there. */
  configured: boolean;
}

/** Requests that were refused whole, so that the number of their records is not known. */
export interface RefusedRequests {
  /** Such as `POST /logs`, or `syslog` for a connection. `other` stands for any that the agent does not have. */
  route: string;
  reason: string;
  count: number;
}

export function emptyBufferStatus(): BufferStatus {
  return {
    ...{ accepted: 0, sent: 0, filtered: 0, waiting: 0, dropped: 0, bytes: 0 },
    ...{ droppedByReason: {}, rejectedByReason: {}, sentOnDemand: 0, sentAsContext: 0 },
    ...{ scheduled: false, lastSuccess: null, backlogAgeSeconds: 0 },
  };
}

/** The reply to `GET /status`. */
export interface AgentStatus extends Identity {
  healthy: boolean;
  problems: string[];
  warnings: string[];
  configSource: ConfigSource;
  /** When a temporary configuration is taken back, in ISO 8601. */
  configExpiresAt: string | null;
  buffers: Record<BufferName, BufferStatus>;
  /** The counts survive restarts. An agent before 0.2.0 does not report them. */
  refusedRequests?: RefusedRequests[];
  /** Watched files that a schedule has yet to send. The age is that of the one that has waited longest. */
  unsentFiles: { files: number; bytes: number; ageSeconds: number };
  /** Where to find this instance's roll-ups. Missing when it makes none. */
  metrics?: Required<MetricsSettings>;
  /** What the roll-ups have made of the counters' samples. One is `sent` once it is in its windows. */
  rollUps?: ReaderStatus;
  /** Missing when there is none. */
  sinks?: SinkStatus[];
  /** Only where files are tailed. */
  tailedFiles?: { files: number; bytesBehind: number };
  /** What works by itself, and when each last got something done. */
  parts: PartStatus[];
  version: string;
  pid: number;
  startedAt: string;
  /** The addresses being listened on, by the option that asked for each. */
  listening: { listen?: string; syslog?: string };
}
