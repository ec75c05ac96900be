import type { RecordBuffer } from '../buffer/record-buffer.js';
import type { Segment } from '../buffer/segment.js';
import { untilAborted } from '../support/concurrency.js';
import { type BufferedRow, rowTime } from '../wad/keys.js';
import { highestPassing } from '../wad/levels.js';
import type { TransferOutcome, TransferRequest } from '../wad/on-demand.js';
import { earlier, MAX_TICKS, ticksFromMs } from '../wad/ticks.js';
import { Lanes } from './lanes.js';
import type { RangeProgress } from './range-progress.js';
import { reportReadError, type TransferParts } from './scheduled-transfer.js';

/** Carries out an on-demand request for one buffer. It rejects when it should be tried again. */
export type RangeTransfer = (
  request: TransferRequest,
  progress: RangeProgress,
  signal: AbortSignal,
) => Promise<TransferOutcome>;

/** Sends the rows in a range of time under the keys that a scheduled transfer would give them. */
export function rowRangeTransfer(parts: TransferParts): RangeTransfer {
  const { buffer, pump, clock } = parts;
  return async (request, progress, signal) => {
    const { from, to, levelFilter, search } = request;
    if (search) {
      const { sendMatches } = await import('./search/send-matches.js');
      const found = await sendMatches(parts, { ...request, search }, progress, signal);
      return { itemCount: progress.itemCount, ...found, ...(await reach(buffer)) };
    }
    const level = highestPassing(levelFilter);
    const isWanted = (row: BufferedRow): boolean => {
      const time = rowTime(row);
      return row.level <= level && time >= from && time <= to;
    };
    const overlapping = buffer.segments.filter(({ earliest, latest }) => earliest <= to && latest >= from);
    const finished = new Set(progress.finishedSegments);

    const send = async (segment: Segment, laneSignal: AbortSignal): Promise<void> => {
      let sent = 0;
      for await (const window of buffer.contents.forward(segment)) {
        laneSignal.throwIfAborted();
        const rows = window.rows.filter(isWanted);
        sent += rows.length - (await pump.send(rows, laneSignal, segment));
      }
      finished.add(segment.firstSequence);
      progress.finishedSegments.push(segment.firstSequence);
      progress.itemCount += sent;
      buffer.countSent('sentOnDemand', sent);
      await progress.save();
    };
    const pending = (): Segment[] =>
      overlapping.filter((segment) => !segment.evicted && !finished.has(segment.firstSequence));
    const lanes = new Lanes({ pending, send, report: (error) => reportReadError(parts, error) }, clock);
    await buffer.contents.readHeaders(overlapping);
    signal.throwIfAborted();
    lanes.fill();
    await untilAborted(lanes.idle(), signal).finally(() => lanes.interrupt());

    return { itemCount: progress.itemCount, ...(await reach(buffer)) };
  };
}

/** Sent segments are evicted first, which can leave a hole. The buffer is whole only after the last one. */
async function reach(buffer: RecordBuffer): Promise<Omit<TransferOutcome, 'itemCount'>> {
  let [wholeFrom, oldest] = [buffer.nextSequence, MAX_TICKS];
  let first: Segment | undefined;
  for (const segment of buffer.segments.toReversed()) {
    if (segment.firstSequence + segment.count !== wholeFrom) break;
    [first, wholeFrom, oldest] = [segment, segment.firstSequence, earlier(oldest, segment.earliest)];
  }
  if (!first || wholeFrom === 0) return { oldestBuffered: first && oldest, hasEvicted: wholeFrom > 0 };
  // One record dated 1970 must not make the buffer look whole since then, so this goes by arrival.
  await buffer.contents.readHeaders([first]);
  return { oldestBuffered: ticksFromMs(first.beganAtMs), hasEvicted: true };
}
