// The places where the agent may delete. No quota reaches from one into another, so each is looked after alone.
import { dirname } from 'node:path';
import type { PrunedDirectory } from '../../config/directory-plan.js';
import { ownSpecialDirectory } from '../../config/host.js';
import type { Plan } from '../../config/plan.js';
import type { ConfinedPath } from '../../folders/user-folders.js';
import { MIB } from '../../support/bytes.js';
import { isWithin } from '../../support/paths.js';
import { dataPaths } from '../../wad/data-paths.js';
import { SPECIAL_DIRECTORY_NAMES } from '../../wad/names.js';
import type { HeldFile, Quota } from './quotas.js';

/** The data directory, or a local resource outside it. */
export interface Space {
  path: string;
  pruned: PrunedDirectory[];
  /** The folders whose files count toward the overall quota. */
  own: ConfinedPath[];
  /** All that has to be listed. */
  measured: ConfinedPath[];
}

export type FilesIn = (folder: ConfinedPath) => HeldFile[];

const whole = (path: string): ConfinedPath => ({ path, confinedTo: path });

export const keyOf = ({ path, confinedTo }: ConfinedPath): string => `${confinedTo}\0${path}`;

export function spacesOf(plan: Plan, dataDir: string): Space[] {
  const homeOf = ({ confinedTo }: ConfinedPath): string =>
    isWithin(dataDir, confinedTo) ? dataDir : confinedTo;
  return [...new Set([dataDir, ...plan.pruned.map(homeOf)])].map((path) => {
    const pruned = plan.pruned.filter((folder) => homeOf(folder) === path);
    const ownPaths = [
      ...SPECIAL_DIRECTORY_NAMES.map((name) => ownSpecialDirectory(dataDir, name)),
      dirname(dataPaths.resource(dataDir, 'any')),
      ...pruned.map(({ confinedTo }) => confinedTo),
    ];
    const own = path === dataDir ? ownPaths.map(whole) : [];
    const sized = pruned.filter((each) => each.resourceSizeInMB).map(({ confinedTo }) => whole(confinedTo));
    const measured = new Map([...pruned, ...sized, ...own].map((folder) => [keyOf(folder), folder]));
    return { path, pruned, own, measured: [...measured.values()] };
  });
}

export function quotasOf(
  { path, pruned, own }: Space,
  filesIn: FilesIn,
  overallQuotaInMB: number,
  bufferBytes: number,
): Quota[] {
  const resourceSizes = new Map(
    pruned.flatMap(({ confinedTo, resourceSizeInMB }) =>
      resourceSizeInMB ? [[confinedTo, resourceSizeInMB]] : [],
    ),
  );
  const overall = overallQuotaInMB * MIB;
  return [
    ...pruned.map((folder) => ({
      description: `${folder.path} is over its quota of ${folder.quotaInMB} MB`,
      bytes: folder.quotaInMB * MIB || Infinity,
      files: filesIn(folder),
      prunes: [filesIn(folder)],
    })),
    ...[...resourceSizes].map(([resource, sizeInMB]) => ({
      description: `The local resource at ${resource} is over its size of ${sizeInMB} MB`,
      bytes: sizeInMB * MIB,
      files: filesIn(whole(resource)),
      isHard: true,
      prunes: pruned.filter(({ confinedTo }) => confinedTo === resource).map(filesIn),
    })),
    {
      description: `The files in ${path} take it over the overall quota of ${overallQuotaInMB} MB`,
      // Beyond their half, it is the buffers that give way.
      bytes: overall - Math.min(bufferBytes, overall / 2),
      files: [...new Set(own.flatMap(filesIn))],
      prunes: pruned.map(filesIn),
    },
  ];
}

/** A warning for each quota that the control blob has tried to raise. */
export function heldQuotas({ source, directories, pruned }: Plan): string[] {
  return (source === 'control-blob' ? pruned : [])
    .filter(({ path, quotaInMB }) =>
      directories.some((each) => each.path === path && each.quotaInMB > quotaInMB),
    )
    .map(
      ({ path, quotaInMB }) =>
        `The quota of ${path} is held to ${quotaInMB} MB. Only the local configuration can raise it.`,
    );
}
