import { statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { KIB } from '../../../support/bytes.js';
import {
  counter,
  type CounterObject,
  type Formula,
  type Instance,
  instanceName,
  perSecond,
  present,
  TOTAL,
} from '../counter-object.js';
import { attempt, type Snapshot } from '../snapshot.js';
import { askBriefly, SILENT } from './ask-briefly.js';

type Size = 'resident' | 'peakResident' | 'privateResident' | 'private' | 'virtual' | 'peakVirtual';
type Figure = Size | 'user' | 'kernel' | 'faults' | 'threads' | 'handles' | 'age' | 'pid' | 'count';
type Process = Instance<Figure> & { started: number };

// /proc counts time in hundredths of a second on every processor that Node runs on, so a rate is a percentage.
const TICKS_PER_SECOND = 100;
const KERNEL_THREAD_FLAG = 0x200000;
const LONGEST_KERNEL_NAME = 15;

/** Windows gives zero for `_Total`, where a sum would mean nothing. */
function ofOne(figure: Figure): Formula<Figure> {
  return ({ now }) => now(figure) * (now('count') > 1 ? 0 : 1);
}

export const processObject: CounterObject<Figure> = {
  name: 'Process',
  totals: [TOTAL],
  read: readProcesses,
  counters: [
    counter('% Processor Time', 'Processor time, where 100 is one whole core', perSecond('user', 'kernel')),
    counter('% User Time', 'Processor time in user mode', perSecond('user')),
    counter('% Privileged Time', 'Processor time in the kernel', perSecond('kernel')),
    counter('Working Set', 'Resident bytes: `VmRSS`', present('resident')),
    counter('Working Set Peak', 'The most resident bytes so far: `VmHWM`', present('peakResident')),
    counter('Working Set - Private', 'Resident bytes of its own: `RssAnon`', present('privateResident')),
    counter('Private Bytes', 'Bytes of its own, resident or not: `RssAnon` and `VmSwap`', present('private')),
    counter('Virtual Bytes', 'Address space: `VmSize`', present('virtual')),
    counter('Virtual Bytes Peak', 'The most address space so far: `VmPeak`', present('peakVirtual')),
    counter('Page Faults/sec', 'Minor and major faults', perSecond('faults')),
    counter('Thread Count', 'Threads', present('threads')),
    counter('Handle Count', 'Open file descriptors, where the agent may count them', present('handles')),
    counter('Elapsed Time', 'Seconds since it started', ofOne('age')),
    counter('ID Process', 'Its process ID', ofOne('pid')),
  ],
};

export function processIds(snapshot: Snapshot): number[] {
  return snapshot.list('/proc').map(Number).filter(Number.isInteger);
}

export function uptimeSeconds(snapshot: Snapshot): number {
  return parseFloat(snapshot.text('/proc/uptime'));
}

/** As on Windows, the oldest is `node`, and the others `node#1`, `node#2` and so on. */
export function numberNamesakes(processes: Process[]): Instance<Figure>[] {
  const seen = new Map([[TOTAL.toLowerCase(), 1]]);
  return processes
    .sort((a, b) => a.started - b.started)
    .map(({ name = '', id, figures }) => {
      const earlier = seen.get(name.toLowerCase()) ?? 0;
      seen.set(name.toLowerCase(), earlier + 1);
      return { name: instanceName(name) + (earlier > 0 ? `#${earlier}` : ''), id, figures };
    });
}

async function readProcesses(snapshot: Snapshot): Promise<Instance<Figure>[]> {
  const processes = await Promise.all(processIds(snapshot).map((pid) => readProcess(snapshot, pid)));
  return numberNamesakes(processes.flat());
}

async function readProcess(snapshot: Snapshot, pid: number): Promise<Process[]> {
  const stat = snapshot.text(`/proc/${pid}/stat`);
  const nameEnd = stat.lastIndexOf(')');
  const fields = stat.slice(nameEnd + 2).split(' ', 20);
  /** Numbered as in proc(5). */
  const field = (number: number): number => Number(fields[number - 3]);
  if (nameEnd < 0 || fields[0] === 'Z' || field(9) & KERNEL_THREAD_FLAG) return [];

  const started = field(22);
  const bytes = (label: string): number => snapshot.labelled(`/proc/${pid}/status`, `${label}:`) * KIB;
  const descriptors = `/proc/${pid}/fd`;
  const figures = {
    user: field(14),
    kernel: field(15),
    faults: field(10) + field(12),
    threads: field(20),
    resident: () => bytes('VmRSS'),
    peakResident: () => bytes('VmHWM'),
    privateResident: () => bytes('RssAnon'),
    private: () => bytes('RssAnon') + bytes('VmSwap'),
    virtual: () => bytes('VmSize'),
    peakVirtual: () => bytes('VmPeak'),
    // From Linux 6.2 the folder's size is the count, and anyone may ask for it.
    handles: () =>
      attempt(() => statSync(snapshot.root + descriptors).size) || snapshot.list(descriptors).length || NaN,
    age: () => Math.max(0, uptimeSeconds(snapshot) - started / TICKS_PER_SECOND),
    pid,
    count: 1,
  };
  const name = await wholeName(snapshot, pid, stat.slice(stat.indexOf('(') + 1, nameEnd));
  return [{ name, id: `${pid} ${started}`, started, figures }];
}

/** The kernel cuts a name short, and some runtimes replace it with the name of their main thread. */
async function wholeName({ root }: Snapshot, pid: number, name: string): Promise<string> {
  const isThreadName = name.endsWith('MainThread');
  if (name.length < LONGEST_KERNEL_NAME && !isThreadName) return name;
  // The kernel reads this from the process's own memory, so it hangs if the process is stuck on a mount, as `ps` does.
  const folder = `${root}/proc/${pid}`;
  const commandLine = await askBriefly(folder, () => readFile(`${folder}/cmdline`, 'utf8')).catch(() => '');
  if (commandLine === SILENT) return name;
  const program = basename(commandLine.split(/[\0 ]/, 1)[0]!).slice(0, 255);
  return program !== '' && (isThreadName || program.startsWith(name)) ? program : name;
}
