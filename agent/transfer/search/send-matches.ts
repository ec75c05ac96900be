// A search first settles which matches are the newest, holding only their places, and then sends those.
import type { Segment } from '../../buffer/segment.js';
import { forEachConcurrently, Serial } from '../../support/concurrency.js';
import { firstWhere } from '../../support/first-where.js';
import { rowTime } from '../../wad/keys.js';
import type { SearchRequest, TransferOutcome } from '../../wad/on-demand.js';
import type { RangeProgress } from '../range-progress.js';
import type { TransferParts } from '../scheduled-transfer.js';
import { type Match, SegmentSearch } from './segment-search.js';

const SAVE_EVERY_MS = 1000;
const SEGMENTS_SENT_AT_ONCE = 4;

/** Searches take turns, so that together they have one read under way and leave the other threads to intake. */
const turns = new Serial();

export async function sendMatches(
  parts: TransferParts,
  request: SearchRequest,
  progress: RangeProgress,
  signal: AbortSignal,
): Promise<Pick<TransferOutcome, 'matchCount' | 'limitReached'>> {
  const { from, to, search } = request;
  const segments = parts.buffer.segments.filter(({ earliest, latest }) => earliest <= to && latest >= from);
  const found = await newestMatches(parts, segments, request, progress, signal);
  const matches = found.slice(0, search.limit).sort((a, b) => a.sequence - b.sequence);

  const finished = new Set(progress.finishedSegments);
  const unsent = segments.filter(({ firstSequence }) => !finished.has(firstSequence)).reverse();
  await forEachConcurrently(unsent, SEGMENTS_SENT_AT_ONCE, async (segment) => {
    const { firstSequence, count } = segment;
    const near = matches.slice(
      firstFrom(matches, firstSequence - search.context),
      firstFrom(matches, firstSequence + count + search.context),
    );
    if (near.length === 0) return;
    const sent = await sendAround(parts, segment, near, request, signal);
    progress.finishedSegments.push(firstSequence);
    progress.itemCount += sent;
    parts.buffer.countSent('sentOnDemand', sent);
    await progress.save();
  });
  return { matchCount: matches.length, limitReached: found.length > search.limit };
}

/** Newest first, and one more than the limit if there are so many. After a restart, only segments with matches are read again. */
async function newestMatches(
  { buffer, clock }: TransferParts,
  segments: readonly Segment[],
  request: SearchRequest,
  progress: RangeProgress,
  signal: AbortSignal,
): Promise<Match[]> {
  const search = new SegmentSearch(buffer.contents, request);
  const searched = (progress.searchedSegments ??= []);
  const withoutMatches = new Set(searched);
  const most = request.search.limit + 1;
  let newest: Match[] = [];
  let savedAtMs = clock.monotonicMs();
  for (const segment of segments.toSorted((a, b) => Number(b.latest - a.latest))) {
    if (newest.length === most && segment.latest < newest.at(-1)!.time) break;
    if (withoutMatches.has(segment.firstSequence)) continue;
    const matches = await turns.run(() => search.matchesIn(segment, signal));
    if (matches.length === 0) searched.push(segment.firstSequence);
    else newest = newest.concat(matches).sort(newestFirst).slice(0, most);
    if (clock.monotonicMs() - savedAtMs < SAVE_EVERY_MS) continue;
    await progress.save();
    savedAtMs = clock.monotonicMs();
  }
  return newest;
}

function newestFirst(a: Match, b: Match): number {
  if (a.time === b.time) return b.sequence - a.sequence;
  return a.time < b.time ? 1 : -1;
}

/** The position of the first match at or after a sequence. */
function firstFrom(matches: readonly Match[], sequence: number): number {
  return firstWhere(matches, (match) => match.sequence >= sequence);
}

/** Sends a segment's share of these matches and of their context. Resolves to the number of rows. */
async function sendAround(
  { buffer, pump }: TransferParts,
  segment: Segment,
  matches: readonly Match[],
  { from, to, search: { context } }: SearchRequest,
  signal: AbortSignal,
): Promise<number> {
  let [sent, next] = [0, 0];
  const isWanted = (sequence: number): boolean => {
    while (next < matches.length && matches[next]!.sequence + context < sequence) next++;
    return next < matches.length && matches[next]!.sequence - context <= sequence;
  };
  try {
    for await (const window of buffer.contents.forward(segment, context === 0 ? matches[0]!.offset : 0)) {
      signal.throwIfAborted();
      const rows = window.rows.filter(
        (row) => isWanted(segment.firstSequence + row.ordinal) && rowTime(row) >= from && rowTime(row) <= to,
      );
      sent += rows.length - (await pump.send(rows, signal, segment));
      if (next === matches.length) break;
    }
  } catch (error) {
    // The notification tells of what a quota has taken.
    if (signal.aborted || !segment.evicted) throw error;
  }
  return sent;
}
