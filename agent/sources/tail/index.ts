import type { TailedFiles } from '../../config/local/model.js';
import type { Configuration } from '../../config/model.js';
import type { SourceKind } from '../source.js';
import { whileNeeded } from '../while-needed.js';

const entriesOf = ({ local }: Configuration): TailedFiles[] => local?.files ?? [];

export const tail: SourceKind = {
  name: 'tailed files',

  create: (context) =>
    whileNeeded(
      (configuration) => entriesOf(configuration).length > 0,
      async () => new (await import('./tail-source.js')).TailSource(context),
    ),

  async check(configuration) {
    if (entriesOf(configuration).length === 0) return [];
    const { loadEntries } = await import('./entry.js');
    return (await loadEntries(entriesOf(configuration))).skipped;
  },
};
