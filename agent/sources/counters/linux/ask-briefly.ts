import { HungError, shareOf } from '../../../folders/share.js';
import { waitAtMost } from '../../../support/wait-at-most.js';

/** The other counters of the same tick wait this long for an answer, once. */
const ANSWER_WITHIN_MS = 1000;

export const SILENT = Symbol('silent');

/** The folders that have been asked and have yet to answer. */
const awaited = new Set<string>();

/**
 * Asks something of a folder that may hang, on a thread of the folder's share. A folder that is late is silent, and is
 * not asked again until it has answered. Rejects if `ask` does so in time.
 */
export async function askBriefly<T>(folder: string, ask: () => Promise<T>): Promise<T | typeof SILENT> {
  if (awaited.has(folder)) return SILENT;
  awaited.add(folder);
  let hasAnswered = false;
  const answer = shareOf(folder)
    .run(ask)
    .catch((error: unknown): typeof SILENT => {
      if (error instanceof HungError) return SILENT;
      throw error;
    })
    .finally(() => {
      hasAnswered = true;
      awaited.delete(folder);
    });
  await waitAtMost(ANSWER_WITHIN_MS, answer);
  return hasAnswered ? answer : SILENT;
}
