import { requestsIn } from '../config/control/document.js';
import type { Difference } from '../config/differences.js';
import { type AgentProcess, SILENT_AFTER_MS } from '../config/heartbeat-document.js';
import type { Configuration, Settings } from '../config/model.js';
import { withoutIdleExtras } from '../config/settings-values.js';
import { withFullStop } from '../support/errors.js';
import { isObject } from '../support/json.js';
import { capitalised } from '../support/text.js';
import type { BufferName } from '../wad/buffers.js';
import { type Identity, identityPath } from '../wad/identity.js';
import type { BufferStatus, ConfigSource, SinkStatus } from '../wad/status.js';
import { fanOut, type FanOutOptions, type FleetContext } from './context.js';
import { expiryMs, readTemplate } from './control-blobs.js';
import {
  compareAcrossHosts,
  configurationOf,
  type InstanceState,
  listHeartbeats,
  mostTypical,
  readInstanceState,
} from './instance-state.js';
import {
  byName,
  groupByRole,
  identityOf,
  inScope,
  listInstances,
  type Scope,
  withoutRepeats,
} from './scope.js';
import { type ListedTransfer, listedTransfer } from './transfer/requests.js';

export interface InstanceOverview extends Identity {
  /** `silent` has missed two heartbeats. `unknown` has never written one, as the original agent does not. */
  state: 'alive' | 'stopped' | 'silent' | 'unknown';
  /** When storage took its last heartbeat. */
  lastSeen: string | null;
  /** Alive, and with no problem. */
  healthy: boolean;
  problems: string[];
  warnings: string[];
  configSource: ConfigSource;
  configExpiresAt: string | null;
  /** What the agent was last running, or else what its control blob says. */
  configuration: Configuration | null;
  /** How it differs from its role: `before` is the role's value, and `after` its own. */
  drift: Difference[];
  /** Both agents, when two share this identity. Otherwise empty. */
  duplicates: AgentProcess[];
  /** The records that a schedule has yet to send, in all buffers. */
  backlog: number;
  backlogAgeSeconds: number;
  dropped: number;
  buffers: Record<BufferName, BufferStatus> | null;
  /** What each sink has made of each buffer that goes to it. */
  sinks: SinkStatus[];
  /** The parts whose work is due and not moving. Each is among the problems too. */
  stalled: string[];
  transfers: ListedTransfer[];
  host: string | null;
  version: string | null;
}

export async function overview(
  context: FleetContext,
  scope: Scope,
  options: FanOutOptions,
): Promise<InstanceOverview[]> {
  // An instance is compared with the rest of its role, so they are all read.
  const wider = { deployment: scope.deployment, role: scope.role };
  const heartbeats = await listHeartbeats(context, wider, options.signal);
  const known = [
    ...(await listInstances(context, wider, options.signal)),
    ...[...heartbeats.values()].map(({ identity }) => identity),
  ];
  const identities = groupByRole(withoutRepeats(known))
    .filter((role) => role.some((identity) => inScope(scope, identity)))
    .flat();
  const instances = await fanOut(identities.sort(byName), options, async (identity, signal) => {
    const state = await readInstanceState(context, identity, signal);
    return describe(state, heartbeats.get(identityPath(identity))?.modifiedMs, context.clock.nowMs());
  });
  await fanOut(groupByRole(instances), { signal: options.signal }, async (role, signal) => {
    const usual = (await readTemplate(context, role[0], signal))?.settings ?? usualSettings(role);
    for (const each of role) {
      if (usual && each.configuration) each.drift = compareAcrossHosts(usual, each.configuration);
    }
  });
  return instances.filter((instance) => inScope(scope, instance));
}

/** Instances that have gone do not outvote those that run, and in a tie it is the override that differs. */
function usualSettings(role: readonly InstanceOverview[]): Settings | undefined {
  const alive = role.filter(({ state }) => state === 'alive');
  const isOverridden = ({ configSource }: InstanceOverview): number =>
    Number(configSource === 'control-blob');
  const voters = (alive.length > 0 ? alive : role).toSorted((a, b) => isOverridden(a) - isOverridden(b));
  return mostTypical(voters, ({ configuration }) => configuration ?? undefined)?.configuration ?? undefined;
}

function describe(instance: InstanceState, writtenMs: number | undefined, nowMs: number): InstanceOverview {
  const { blob, heartbeat } = instance;
  const status = heartbeat?.status;
  const document = blob.kind === 'found' ? blob.document : undefined;
  // A first heartbeat may have been written since the listing.
  const seenMs = heartbeat && (writtenMs ?? nowMs);
  const state = stateOf(instance, nowMs - (seenMs ?? 0));
  const duplicates =
    state === 'alive' && heartbeat?.rival && !heartbeat.stopped ? [heartbeat.writer, heartbeat.rival] : [];

  const problems = [...(status?.problems ?? [])];
  if (blob.kind === 'malformed' && state !== 'alive')
    problems.push(withFullStop(capitalised(blob.error.message)));
  if (duplicates.length > 0) {
    const agents = duplicates.map(({ host, pid }) => `process ${pid} on ${host}`).join(' and ');
    problems.push(`Two agents share this identity: ${agents}. Give each its own --instance.`);
  }
  const scheduled = Object.values(status?.buffers ?? {}).filter((buffer) => buffer.scheduled);
  const isOverride = document?.settings !== undefined && !document.isDefault;
  return {
    ...identityOf(instance),
    state,
    lastSeen: isoTime(seenMs),
    healthy: state === 'alive' && problems.length === 0,
    problems,
    warnings: status?.warnings ?? [],
    configSource: status?.configSource ?? (isOverride ? 'control-blob' : 'default'),
    configExpiresAt: status ? status.configExpiresAt : isoTime(document && expiryMs(document)),
    configuration: heartbeat
      ? withoutIdleExtras(heartbeat.configuration)
      : (configurationOf(instance) ?? null),
    drift: [],
    duplicates,
    backlog: scheduled.reduce((sum, { waiting }) => sum + waiting, 0),
    backlogAgeSeconds: Math.max(0, ...scheduled.map(({ backlogAgeSeconds }) => backlogAgeSeconds)),
    dropped: Object.values(status?.buffers ?? {}).reduce((sum, { dropped }) => sum + dropped, 0),
    buffers: status?.buffers ?? null,
    sinks: Array.isArray(status?.sinks) ? status.sinks.filter(isObject) : [],
    stalled: status?.parts.flatMap((part) => (part?.stalled ? part.name : [])) ?? [],
    transfers: document
      ? requestsIn(document, nowMs).map((request) => listedTransfer(instance, request))
      : [],
    host: heartbeat?.writer.host ?? null,
    version: status?.version ?? null,
  };
}

function stateOf({ heartbeat }: InstanceState, ageMs: number): InstanceOverview['state'] {
  if (!heartbeat) return 'unknown';
  // When one of two agents stops, the other goes on.
  if (heartbeat.stopped && !heartbeat.rival) return 'stopped';
  return ageMs > SILENT_AFTER_MS ? 'silent' : 'alive';
}

function isoTime(ms: number | undefined): string | null {
  return ms === undefined ? null : new Date(ms).toISOString();
}
