import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { lacks, scratchFolder } from './scratch.js';

// Debian installs fusepy for its own Python only.
const PYTHON = '/usr/bin/python3';

export const lacksFuse = () =>
  lacks('FUSE', `test -w /dev/fuse && command -v fusermount3 && ${PYTHON} -c 'import fusepy'`);

/** FUSE's names for stat, readdir, open, read, close and unlink, or all of them. */
type Operation = 'getattr' | 'readdir' | 'open' | 'read' | 'flush' | 'unlink' | '*';

/**
 * A real mount that hangs or fails on request, for the current test. Write to `backing`, and give `path` to the agent.
 * End a hang before the test does, because a process that waits on it cannot be reaped.
 */
export async function startFaultyMount(at?: string, source = 'faulty') {
  const home = scratchFolder();
  const [backing, path, rules] = [join(home, 'backing'), at ?? join(home, 'mount'), join(home, 'rules')];
  for (const folder of [backing, path]) mkdirSync(folder, { recursive: true });
  /** Replaces the faults. An effect is `hang` or an errno's name, and a prefix starts with a slash. */
  const fail = (...faults: [Operation, prefix: string, effect: string][]) => {
    writeFileSync(`${rules}.next`, faults.map((fault) => `${fault.join(' ')}\n`).join(''));
    renameSync(`${rules}.next`, rules);
  };
  fail();
  const server = spawn(PYTHON, [join(import.meta.dirname, 'faulty-mount.py'), backing, path, rules, source], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(server, 'exit');
  const unmount = async () => {
    server.kill('SIGKILL');
    await exited;
    spawnSync('fusermount3', ['-u', '-z', path]);
  };
  onTestFinished(unmount);
  await Promise.race([
    once(server.stdout, 'data'),
    exited.then(() => Promise.reject(new Error('FUSE did not mount.'))),
  ]);
  /** The server stops taking requests at all, as one that is cut off does. */
  const freeze = () => void server.kill('SIGSTOP');
  return { path, backing, fail, freeze, unmount };
}
