/** The tests that are skipped on Windows, by what they need. Each is a file, or "file: words from a test's name". */
export const POSIX_ONLY: Record<string, string[]> = {
  'a POSIX shell or its tools': [
    'cli/demo/shell: a POSIX shell reads',
    'e2e/exec: forwards a signal',
    'e2e/exec: runs a flood with no agent',
    'e2e/exec: slows down a flood',
    'e2e/exec: ends the command when its reader',
    'e2e/exec: does not wait for what the command left',
    'e2e/exec: is not even a name',
    'e2e/fleet: what an editor changes',
    'e2e/log-lines: redacts by every route',
    'e2e/log-lines: prints in a code page',
  ],
  'a script as a stand-in program': [
    'sources/counters/typeperf',
    'sources/events/journal-source',
    'sources/events/wevtutil-source',
  ],
  '/proc or /dev': [
    'e2e/configuration: naming it and the cause',
    'e2e/credentials',
    'e2e/demo',
    'e2e/host-sources',
    'sources/counters/real-host',
    'directories/upload/file-transfer: lets go of the file',
    'directories/upload/file-transfer: leave no handle',
    'directories/upload/file-transfer: stops at once when it is cancelled',
  ],
  'symbolic links or FIFOs': [
    'e2e/directories: gains no file through',
    'e2e/user-folders',
    'manage/files: never through a link',
    'sources/counters/sampler: whose command line hangs',
    'directories/scan: names links that lead out',
    'directories/scan: a private file under any name',
    'directories/scan: a folder that is a link',
    'directories/scan: for a FIFO',
    'directories/scan: cannot win by going on',
  ],
  'POSIX paths or names': [
    'config/plan: with absolute paths',
    'config/plan: the control blob',
    'config/sinks: finds its secret file',
    'e2e/configuration: applies when it is dropped',
    'e2e/configuration: explains a file in plain words',
    'e2e/configuration: keeps an entry that cannot work here',
    'e2e/directories: finds special directories',
    'directories/housekeeper: deletes even unsent files',
    'directories/upload/file-transfer: holds up no other',
    'directories/upload/file-transfer: odd, long or not UTF-8',
  ],
  'file modes or a socket file': [
    'e2e/directories: names an unreadable subfolder',
    'e2e/intake: keeps buffers and state private',
  ],
  'the deletion of a folder with open files': [
    'buffer/buffer-set: its folder is deleted under it',
    'e2e/recovery: its data directory is emptied',
  ],
  'line feeds in what Node prints': ['e2e/exec: passes output and the status through'],
  'a rename onto an open file': ['e2e/permissions: do all their work'],
  'SIGHUP as a reload': ['e2e/fleet: loses no update when two operators'],
};

export function parseEntry(entry: string) {
  const [name, words = ''] = entry.split(': ');
  return { file: `test/${name}.test.ts`, words };
}

/** What a test needs that Windows lacks, if anything. `file` is relative to the checkout, with forward slashes. */
export function posixNeedOf(file: string, testName: string) {
  const covers = (entry: ReturnType<typeof parseEntry>) =>
    entry.file === file && testName.includes(entry.words);
  return Object.keys(POSIX_ONLY).find((need) => POSIX_ONLY[need]!.map(parseEntry).some(covers));
}
