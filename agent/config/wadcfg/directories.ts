import { splitGlobs } from '../../folders/exclusions.js';
import {
  parseSpecialDirectory,
  SPECIAL_DIRECTORIES,
  SPECIAL_DIRECTORY_NAMES,
  type SpecialDirectory,
} from '../../wad/names.js';
import { type DirectoryConfiguration, FILE_SIZE_MB, specialPath } from '../model.js';
import type { Section } from './section.js';

type Location = Pick<DirectoryConfiguration, 'path' | 'expandEnvironment'>;

const DEFAULT_CRASH_DUMP_PERCENTAGE = 10;

export function readDirectorySources(
  directories: Section,
  entryLines: Map<string, number>,
): DirectoryConfiguration[] {
  const entries = directories
    .children(...SPECIAL_DIRECTORY_NAMES, 'DataSources', 'DirectoryConfiguration')
    .flatMap((child) => {
      if (child.is('DirectoryConfiguration'))
        child.warn('DirectoryConfiguration belongs inside DataSources. It is used anyway.');
      // In JSON, DataSources is itself the array of entries.
      const isList = child.is('DataSources') && child.element.attributes.length === 0;
      return isList ? child.children('DirectoryConfiguration') : child;
    });
  return entries.flatMap((entry) =>
    readEntry(entry, parseSpecialDirectory(entry.element.name), 0, entryLines),
  );
}

/** The later files' CrashDumps, which stands beside Directories. */
export function readCrashDumps(
  section: Section,
  overallQuotaInMB: number,
  entryLines: Map<string, number>,
): DirectoryConfiguration[] {
  section.ignore('dumpType', 'CrashDumpConfiguration', 'sinks');
  const percentage = section.integer('directoryQuotaPercentage', DEFAULT_CRASH_DUMP_PERCENTAGE, 100);
  return readEntry(section, 'CrashDumps', Math.ceil((overallQuotaInMB * percentage) / 100), entryLines);
}

function readEntry(
  entry: Section,
  special: SpecialDirectory | undefined,
  defaultQuotaInMB: number,
  entryLines: Map<string, number>,
): DirectoryConfiguration[] {
  const container =
    entry.text('container', 'containerName') ?? (special && SPECIAL_DIRECTORIES[special].container);
  const quotaInMB = entry.integer('directoryQuotaInMB', defaultQuotaInMB);
  const exclude = splitGlobs(entry.text('exclude') ?? '');
  if (exclude.some((glob) => /\(.*\|.*\)|[@!+]\(/.test(glob)))
    entry.warn('Round brackets in exclude are only part of a name. Write {a,b} for a choice.');
  const maxFileSizeInMB = readMaxFileSize(entry);
  const elsewhere = readLocation(entry);
  const location = special
    ? elsewhere
      ? { ...elsewhere, standsFor: special }
      : { path: specialPath(special) }
    : elsewhere;
  if (!container || !location) {
    const missing = container ? 'an Absolute path or a LocalResource name' : 'a container';
    entry.warn(`This directory needs ${missing}, so it is ignored.`);
    return [];
  }
  entryLines.set(location.path, entry.element.line);
  return [
    {
      container,
      quotaInMB,
      ...location,
      ...(exclude.length > 0 && { exclude }),
      ...(maxFileSizeInMB !== undefined && { maxFileSizeInMB }),
    },
  ];
}

function readMaxFileSize(entry: Section): number | undefined {
  return entry.value(
    'maxFileSizeInMB',
    (text) => (/^\d+$/.test(text) && Number(text) <= FILE_SIZE_MB.most ? Number(text) : undefined),
    () => `is not a whole number from 0 to ${FILE_SIZE_MB.most}. Using ${FILE_SIZE_MB.usual}.`,
  );
}

function readLocation(entry: Section): Location | undefined {
  const locations = entry.children('Absolute', 'LocalResource').map((place): Location | undefined => {
    if (place.is('Absolute')) {
      const [path, expandEnvironment] = [place.text('path'), place.flag('expandEnvironment')];
      return path === undefined ? undefined : { path, ...(expandEnvironment && { expandEnvironment }) };
    }
    const [name, relativePath = '.'] = [place.text('name'), place.text('relativePath')];
    const below = relativePath === '.' ? '' : `/${relativePath.replaceAll('\\', '/')}`;
    return name === undefined ? undefined : { path: `\${resource:${name}}${below}` };
  });
  if (locations.length > 1) entry.warn('This directory has more than one location. The first is used.');
  return locations[0];
}
