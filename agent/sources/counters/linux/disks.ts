import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { MIB } from '../../../support/bytes.js';
import {
  counter,
  type CounterObject,
  type Formula,
  type Instance,
  perSecond,
  present,
  TOTAL,
} from '../counter-object.js';
import { type Snapshot, untilChanged, words } from '../snapshot.js';
import { SILENT } from './ask-briefly.js';
import { askForSpace, type Mount, readMounts } from './mounts.js';

type Time = 'readSeconds' | 'writeSeconds' | 'busySeconds';
type Activity = Time | 'reads' | 'writes' | 'readBytes' | 'writeBytes' | 'inFlight' | 'devices';
type Figure = Activity | 'freeBytes' | 'usedBytes';

const SECTOR_BYTES = 512;

/** Windows gives the mean of the disks for a percentage of `_Total`. */
function percent(...times: Time[]): Formula<Figure> {
  return (interval) => (100 * perSecond(...times)(interval)) / interval.now('devices');
}

/** Zero when there was no operation, as on Windows. */
function mean(amounts: Activity[], operations: Activity[]): Formula<Figure> {
  return (interval) => {
    const count = perSecond(...operations)(interval);
    return count === 0 ? 0 : perSecond(...amounts)(interval) / count;
  };
}

const BOTH_TIMES: Time[] = ['readSeconds', 'writeSeconds'];
const OPERATIONS: Activity[] = ['reads', 'writes'];
const BYTES: Activity[] = ['readBytes', 'writeBytes'];

export const physicalDisk: CounterObject<Figure> = {
  name: 'PhysicalDisk',
  totals: [TOTAL],
  read(snapshot) {
    const devices = snapshot.once(readDevices);
    return wholeDisks(snapshot, [...devices.keys()].join(' ')).map((name) => ({
      name,
      figures: activityOf(devices.get(name)),
    }));
  },
  counters: [
    counter('Disk Reads/sec', 'Reads completed', perSecond('reads')),
    counter('Disk Writes/sec', 'Writes completed', perSecond('writes')),
    counter('Disk Transfers/sec', 'Reads and writes completed', perSecond(...OPERATIONS)),
    counter('Disk Read Bytes/sec', 'Bytes read', perSecond('readBytes')),
    counter('Disk Write Bytes/sec', 'Bytes written', perSecond('writeBytes')),
    counter('Disk Bytes/sec', 'Bytes read and written', perSecond(...BYTES)),
    counter('Avg. Disk sec/Read', 'Seconds for a read, with queueing', mean(['readSeconds'], ['reads'])),
    counter('Avg. Disk sec/Write', 'Seconds for a write, with queueing', mean(['writeSeconds'], ['writes'])),
    counter('Avg. Disk sec/Transfer', 'Seconds for a read or write', mean(BOTH_TIMES, OPERATIONS)),
    counter('Avg. Disk Bytes/Transfer', 'Bytes in a read or write', mean(BYTES, OPERATIONS)),
    counter('Avg. Disk Read Queue Length', 'The mean number of reads under way', perSecond('readSeconds')),
    counter('Avg. Disk Write Queue Length', 'The mean number of writes under way', perSecond('writeSeconds')),
    counter('Avg. Disk Queue Length', 'The mean number of operations under way', perSecond(...BOTH_TIMES)),
    counter('Current Disk Queue Length', 'Operations under way now', present('inFlight')),
    counter('% Disk Read Time', 'The read queue length times 100', percent('readSeconds')),
    counter('% Disk Write Time', 'The write queue length times 100', percent('writeSeconds')),
    counter(
      '% Disk Time',
      'The queue length times 100. It can pass 100, as on Windows',
      percent(...BOTH_TIMES),
    ),
    counter('% Idle Time', 'Time with nothing under way: 100 less the `%util` of `iostat`', (interval) =>
      Math.max(0, 100 - percent('busySeconds')(interval)),
    ),
  ],
};

export const logicalDisk: CounterObject<Figure> = {
  name: 'LogicalDisk',
  totals: [TOTAL],
  read: readFileSystems,
  readNamed: readNamedMounts,
  counters: [
    ...physicalDisk.counters,
    counter('Free Megabytes', 'Whole MiB that an ordinary user can still fill', present('freeBytes', MIB)),
    counter(
      '% Free Space',
      '100 less the `Use%` of `df`',
      ({ now }) => (100 * now('freeBytes')) / (now('freeBytes') + now('usedBytes')),
    ),
  ],
};

/** The lines of /proc/diskstats, by device name. */
function readDevices(snapshot: Snapshot): Map<string, string> {
  const lines = snapshot.text('/proc/diskstats').matchAll(/^ *\d+ +\d+ (\S+) .*/gm);
  const devices = new Map<string, string>();
  for (const line of lines) devices.set(line[1]!, line[0]);
  return devices;
}

function activityOf(line: string | undefined): Instance<Figure>['figures'] {
  if (line === undefined) return {};
  const fields = words(line);
  /** Numbered as in the kernel's iostats document. */
  const field = (number: number): number => Number(fields[number + 2]);
  return {
    reads: field(1),
    readBytes: field(3) * SECTOR_BYTES,
    readSeconds: field(4) / 1000,
    writes: field(5),
    writeBytes: field(7) * SECTOR_BYTES,
    writeSeconds: field(8) / 1000,
    inFlight: field(9),
    busySeconds: field(10) / 1000,
    devices: 1,
  };
}

/** Each local file system once. */
async function readFileSystems(snapshot: Snapshot): Promise<Instance<Figure>[]> {
  const read = async (mounts: Mount[]): Promise<Instance<Figure>[]> => {
    for (const mount of mounts) {
      const instance = await readMount(snapshot, mount);
      if (instance) return [instance];
    }
    return [];
  };
  return (await Promise.all(readMounts(snapshot).ofDisks.map(read))).flat();
}

/** Any other mount point answers to its name: a second one of a disk, a tmpfs or a network share. */
async function readNamedMounts(snapshot: Snapshot, names: ReadonlySet<string>): Promise<Instance<Figure>[]> {
  const disks = new Set((await snapshot.once(readFileSystems)).map(({ name }) => name));
  const named = readMounts(snapshot).all.filter(
    ({ name }) => names.has(name.toLowerCase()) && !disks.has(name),
  );
  const instances = await Promise.all(named.map((mount) => readMount(snapshot, mount)));
  return instances.flatMap((instance) => (instance ? { ...instance, isAlias: true } : []));
}

async function readMount(snapshot: Snapshot, mount: Mount): Promise<Instance<Figure> | undefined> {
  const devices = snapshot.once(readDevices);
  const device = (mount.device ??= deviceName(snapshot, mount));
  const space = await askForSpace(snapshot, mount);
  if (space === 'unusable') return undefined;
  const figures = { ...activityOf(devices.get(device)), ...(space !== SILENT && space) };
  return { name: mount.name, id: `${device} ${mount.point}`, figures, isSilent: space === SILENT };
}

/** Only a whole disk has hardware behind it. Partitions and mappings would count its work again. */
const wholeDisks = untilChanged(({ root }, names) =>
  words(names).filter((name) => existsSync(`${root}/sys/block/${name}/device`)),
);

/** Btrfs has a device number of its own, so it is found by its source. A service may not see the links in /dev. */
function deviceName(snapshot: Snapshot, { number, source }: Mount): string {
  const devices = [...snapshot.once(readDevices)];
  const mapperPath = (name: string): string =>
    `/dev/mapper/${snapshot.text(`/sys/block/${name}/dm/name`).trim()}`;
  const found =
    devices.find(([, line]) => words(line).slice(0, 2).join(':') === number) ??
    devices.find(([name]) => mapperPath(name) === source);
  return found?.[0] ?? basename(source);
}
