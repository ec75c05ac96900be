import type { Problems } from '../support/problems.js';
import { BUFFERS } from '../wad/buffers.js';
import { sinkOfReader } from '../wad/readers.js';
import type { DropReason } from '../wad/status.js';
import { TABLE } from './ledger.js';
import type { RecordBuffer } from './record-buffer.js';

const REPORTED_FOR_MS = 5 * 60_000;

const QUOTA_ADVICE = 'Raise bufferQuotaInMB or overallQuotaInMB';
const DAMAGE =
  'because their files were damaged or deleted. Check the disk, and what else writes to the data directory';

function explain(reader: string, reason: DropReason): string {
  if (reader === TABLE) {
    if (reason === 'damaged') return `lost records ${DAMAGE}`;
    return reason === 'evicted'
      ? `reached a quota and dropped records that were not yet sent. ${QUOTA_ADVICE}, or shorten scheduledTransferPeriod`
      : 'had rows that storage refused. They are set aside in the state folder of the data directory';
  }
  const sink = sinkOfReader(reader);
  const who = sink === undefined ? 'the roll-ups' : `the sink ${sink}`;
  if (reason === 'damaged') return `lost records for ${who} ${DAMAGE}`;
  if (reason === 'evicted')
    return `reached a quota and dropped records that ${who} had not taken. ${QUOTA_ADVICE}`;
  return sink === undefined
    ? 'had samples for a window that was rolled up, and whose other samples are gone. Check the clock'
    : `had records that ${who} refused. The agent's log has the reason`;
}

/** Makes each new drop a problem for a while, so that somebody gets to see it. */
export class DropWatch {
  private readonly seen = new Map<string, { count: number; roseAtMs: number }>();

  constructor(private readonly problems: Problems) {}

  check(buffer: RecordBuffer, nowMs: number): void {
    const { element } = BUFFERS[buffer.name];
    for (const reader of buffer.readers) {
      const { name } = reader;
      const counts = Object.entries(reader.status(0).droppedByReason) as [DropReason, number][];
      for (const [reason, count] of counts) {
        const topic =
          name === TABLE
            ? `${element} records being ${reason}`
            : `${element} records for ${name} (${reason})`;
        const before = this.seen.get(topic) ?? {
          count: reader.droppedBeforeOpening[reason] ?? 0,
          roseAtMs: -Infinity,
        };
        const roseAtMs = count > before.count ? nowMs : before.roseAtMs;
        this.seen.set(topic, { count, roseAtMs });
        const isRecent = count > 0 && nowMs - roseAtMs < REPORTED_FOR_MS;
        // What a reader loses after it was taken out of the configuration needs nobody's attention.
        const severity = reader.unusedSinceMs === undefined ? 'problem' : 'warning';
        this.problems.set(topic, severity, isRecent ? [`${element} ${explain(name, reason)}.`] : []);
      }
    }
  }
}
