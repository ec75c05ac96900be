// What an agent says about itself in the fleet container.
import { isObject, withDefaults } from '../support/json.js';
import { BUFFER_NAMES, mapBuffers } from '../wad/buffers.js';
import { type Identity, identityPath } from '../wad/identity.js';
import { type AgentStatus, emptyBufferStatus } from '../wad/status.js';
import { type Configuration, emptyConfiguration } from './model.js';

export const HEARTBEAT_PERIOD_MS = 5 * 60_000;
/** Two missed heartbeats, and a minute's grace. */
export const SILENT_AFTER_MS = 2 * HEARTBEAT_PERIOD_MS + 60_000;
export const HEARTBEATS_PREFIX = 'heartbeats/';
/** An empty blob `tables/<deployment>/<role>/<table>` tells readers of each custom table that a role has used. */
export const TABLES_PREFIX = 'tables/';

/**
 * What an operator's command may ask of this agent. Versions are not compared, because two releases share one.
 * - `search`: it answers the searches in its control blob.
 * - `reset-mark`: it returns to its own configuration when the blob is marked as reset, whatever settings that shows.
 */
export const CAPABILITIES = ['search', 'reset-mark'] as const;
export type Capability = (typeof CAPABILITIES)[number];

export interface AgentProcess {
  host: string;
  pid: number;
  dataDir: string;
  startedAt: string;
}

export interface HeartbeatDocument {
  version: 1;
  writtenAt: string;
  writer: AgentProcess;
  /** Another live agent with the same identity. */
  rival?: AgentProcess;
  /** It was shut down in an orderly way. */
  stopped: boolean;
  /** A later release may list some that are not known here. */
  capabilities: readonly Capability[];
  status: AgentStatus;
  configuration: Configuration;
}

export function heartbeatBlobName(identity: Identity): string {
  return HEARTBEATS_PREFIX + identityPath(identity);
}

/** Undefined for anything that is not a heartbeat in a format known here. */
export function parseHeartbeat(bytes: Buffer): HeartbeatDocument | undefined {
  try {
    const heartbeat = JSON.parse(String(bytes)) as HeartbeatDocument;
    if (!isObject(heartbeat.configuration) || !isObject(heartbeat.status.buffers)) return undefined;
    // An earlier release knew fewer buffers and fields.
    heartbeat.configuration = withDefaults(emptyConfiguration(), heartbeat.configuration);
    const statusDefaults = {
      buffers: mapBuffers(emptyBufferStatus),
      parts: [],
      unsentFiles: { files: 0, bytes: 0, ageSeconds: 0 },
    };
    heartbeat.status = withDefaults({ ...heartbeat.status, ...statusDefaults }, heartbeat.status);
    // Neither release 0.1.0 lists any. The second has both of these, and is the one that reports its parts.
    heartbeat.capabilities ??= heartbeat.status.parts.length > 0 ? ['search', 'reset-mark'] : [];
    const { version, writer, rival = writer, status, configuration } = heartbeat;
    const { performanceCounters, windowsEventLog, directories } = configuration;
    const lists = [
      performanceCounters.counters,
      windowsEventLog.sources,
      directories.sources,
      heartbeat.capabilities,
    ];
    const texts = [writer.host, rival.host, status.configSource, ...status.problems, ...status.warnings];
    const counts = BUFFER_NAMES.flatMap((name) => [
      status.buffers[name].waiting,
      status.buffers[name].dropped,
      configuration[name].transferPeriodSeconds,
    ]);
    const isSound =
      texts.every((text) => typeof text === 'string') &&
      counts.every(Number.isFinite) &&
      lists.every(Array.isArray);
    return version === 1 && isSound ? heartbeat : undefined;
  } catch {
    return undefined;
  }
}
