import { createHash, randomUUID } from 'node:crypto';
import { lstat, mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { errorCode, errorMessage } from '../../support/errors.js';
import { makeFolders } from '../../support/file-system.js';
import { fanOut, type FanOutOptions, type FleetContext } from '../context.js';
import { type FileAddress, readFile } from './listing.js';

export type Download<File extends FileAddress> = File & ({ savedAs: string } | { error: string });

const LONGEST_NAME_BYTES = 200;
const UNSAFE = /[\p{Cc}\p{Cf}\\<>:"|?*%]|[. ]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))./giu;

/** Saves each file as `<folder>/<container>/<blob name>`. One that fails does not stop the others. */
export async function downloadFiles<File extends FileAddress>(
  context: FleetContext,
  files: readonly File[],
  folder: string,
  options: FanOutOptions,
): Promise<Download<File>[]> {
  const paths = localPaths(files.map(({ container, blobName }) => `${container}/${blobName}`));
  await makeFolders(folder);
  return fanOut([...files.entries()], options, async ([position, file], signal) => {
    try {
      return {
        ...file,
        savedAs: await save(readFile(context, file, signal), resolve(folder), paths[position]!),
      };
    } catch (error) {
      signal.throwIfAborted();
      return { ...file, error: errorMessage(error) };
    }
  });
}

/**
 * The segments of a path for each name. They are legal on any system and never lead upward. No two paths are
 * the same where case is ignored, and none is also the folder of another.
 */
export function localPaths(names: readonly string[]): string[][] {
  const paths = names.map((name) => name.split('/').map(safeSegment));
  const keyOf = (segments: string[]): string => segments.join('/').normalize().toLowerCase();
  const taken = new Set(
    paths.flatMap((segments) => segments.map((_, depth) => keyOf(segments.slice(0, depth)))),
  );
  return paths.map((segments, position) => {
    while (taken.has(keyOf(segments))) segments.push(`${segments.pop()}~${digest(names[position]!)}`);
    taken.add(keyOf(segments));
    return segments;
  });
}

function safeSegment(segment: string): string {
  const escape = (character: string): string =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&');
  const safe = segment.replace(UNSAFE, escape) || '%';
  if (Buffer.byteLength(safe) <= LONGEST_NAME_BYTES) return safe;
  return `${[...safe].slice(0, LONGEST_NAME_BYTES / 5).join('')}~${digest(segment)}`;
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 8);
}

/** Follows no link below the root, and leaves no half-written file under the real name. */
async function save(
  content: AsyncIterable<Buffer>,
  root: string,
  segments: readonly string[],
): Promise<string> {
  let folder = root;
  for (const segment of segments.slice(0, -1)) {
    folder = join(folder, segment);
    await mkdir(folder).catch((error: unknown) => {
      if (errorCode(error) !== 'EEXIST') throw error;
    });
    if (!(await lstat(folder)).isDirectory())
      throw new Error(`${folder} is in the way: it is a file or a link`);
  }
  const [temporary, path] = [join(folder, `.${randomUUID()}.part`), join(root, ...segments)];
  try {
    await writeFile(temporary, content, { flag: 'wx' });
    await rename(temporary, path);
    return path;
  } finally {
    await rm(temporary, { force: true });
  }
}
