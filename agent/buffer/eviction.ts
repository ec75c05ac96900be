// Decides which segment goes when there is no room. It touches none.

import type { RecordBuffer } from './record-buffer.js';
import type { Segment } from './segment.js';

/** What evicting a segment would cost, from least to most. */
export const Cost = { nothing: 0, anotherReader: 1, table: 2 } as const;

export interface Victim {
  buffer: RecordBuffer;
  segment: Segment;
  cost: number;
}

function costOf(buffer: RecordBuffer, segment: Segment): number {
  if (buffer.table.lossLevel(segment) !== undefined) return Cost.table;
  for (const reader of buffer.readers) if (reader.lossLevel(segment) !== undefined) return Cost.anotherReader;
  return Cost.nothing;
}

/** The oldest of the buffer's cheapest segments. The one being written goes last, as it would be begun again at once. */
export function victimIn(buffer: RecordBuffer): Victim | undefined {
  let cheapest: Victim | undefined;
  for (const segment of buffer.segments) {
    if (cheapest && (cheapest.cost === Cost.nothing || segment === buffer.liveSegment)) break;
    const cost = costOf(buffer, segment);
    if (!cheapest || cost < cheapest.cost) cheapest = { buffer, segment, cost };
  }
  return cheapest;
}

/** Only a buffer that holds more than `fairShareBytes` pays: the one with the cheapest segment, or else the largest. */
export function victimAmong(buffers: readonly RecordBuffer[], fairShareBytes: number): Victim | undefined {
  const bySize = buffers.filter(({ segments }) => segments.length > 0).sort((a, b) => b.bytes - a.bytes);
  const hogs = bySize.filter((buffer, place) => place === 0 || buffer.bytes > fairShareBytes);
  return hogs.flatMap((buffer) => victimIn(buffer) ?? []).sort((a, b) => a.cost - b.cost)[0];
}
