import { equalsIgnoringCase } from '../../support/text.js';
import { parseLevelName } from '../../wad/levels.js';
import type { Section } from '../wadcfg/section.js';
import type { TailedFiles } from './model.js';

/** Each is searched for by itself, so many more would keep the agent from starting. */
const MAX_ENTRIES = 2000;

export function readTailedFiles(logs: Section, entryLines: Map<string, number>): TailedFiles[] {
  const entries = logs.children('File');
  const excess = entries.splice(MAX_ENTRIES);
  excess[0]?.warn(
    `Only the first ${MAX_ENTRIES} File entries are read, so not this one or those after it. Use a glob.`,
  );
  for (const entry of excess) entry.ignoreAll();
  return entries.flatMap((file) => {
    const path = file.text('path');
    const from = file.value(
      'from',
      (text) => (['start', 'end'] as const).find((each) => equalsIgnoringCase(each, text)),
      () => 'is neither start nor end. Using end.',
    );
    const rest = {
      exclude: file.text('exclude'),
      source: file.text('source'),
      encoding: file.text('encoding'),
      timeZone: file.text('timeZone'),
      level: file.value('level', parseLevelName, () => 'is not a level. Using Information.'),
      pattern: file.verbatim('pattern')?.value || undefined,
    };
    if (path === undefined) {
      file.warn('This File has no path, so it is ignored.');
      return [];
    }
    entryLines.set(path, file.element.line);
    return { path, from: from ?? 'end', ...rest };
  });
}

export function explainTailedFiles({ path, exclude, from }: TailedFiles): string {
  return `Lines of ${path}${exclude ? `, but not ${exclude},` : ''} go to Logs, from the ${from} of the files that are there now.`;
}
