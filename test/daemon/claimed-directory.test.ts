import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ClaimedDirectory } from '../../agent/daemon/claimed-directory.js';
import { windowsAccess } from '../../agent/daemon/group-access.js';
import { InputError } from '../../agent/support/errors.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';

const modeOf = (path) => (statSync(path).mode & 0o7777).toString(8);

async function claim(path = join(scratchFolder(), 'data')) {
  const directory = await ClaimedDirectory.claim(path, 'auto');
  onTestFinished(() => directory.release());
  return { directory, path };
}

describe.skipIf(process.platform === 'win32')('a claimed directory', () => {
  it.each([
    ['removed', (path) => rmSync(path, { recursive: true })],
    ['emptied', (path) => readdirSync(path).forEach((name) => rmSync(join(path, name), { recursive: true }))],
  ])('that is %s comes back locked, with its folders and their permissions', async (_how, damage) => {
    const { directory, path } = await claim();
    await directory.provide(join(path, 'resources/logs'));
    expect(await directory.restore()).toBe(false);
    damage(path);
    expect(await Promise.all([directory.restore(), directory.restore()])).toEqual([true, true]);
    expect(['', 'CrashDumps', 'resources', 'resources/logs'].map((name) => modeOf(join(path, name)))).toEqual(
      ['750', '2770', '750', '2770'],
    );
    expect(await directory.restore()).toBe(false);
    await expect(claim(path)).rejects.toThrow('another agent is using');
    await directory.release();
    expect(await directory.restore()).toBe(false);
    await claim(path);
  });

  it('gets back a special folder that alone was removed, which is no loss of its data', async () => {
    const { directory, path } = await claim();
    rmSync(join(path, 'CrashDumps'), { recursive: true });
    expect(await directory.restore()).toBe(false);
    expect(modeOf(join(path, 'CrashDumps'))).toBe('2770');
  });

  it('is not taken back from an agent that claimed it meanwhile, until that one stops', async () => {
    const { directory, path } = await claim();
    rmSync(path, { recursive: true });
    const other = await claim(path);
    await expect(directory.restore()).rejects.toThrow(InputError);
    expect(await other.directory.restore()).toBe(false);
    await other.directory.release();
    expect(await directory.restore()).toBe(true);
  });

  it('asks icacls, and not getent, to open a folder to a group on Windows', async () => {
    const root = scratchFolder();
    mkdirSync(join(root, 'System32'));
    const script = `#!/bin/sh\nprintf '%s\\n' "$@" >> '${root}/calls'\ncase "$3" in Nobody*) exit 1;; esac`;
    writeFileSync(join(root, 'System32/icacls.exe'), script, { mode: 0o755 });
    vi.stubEnv('SystemRoot', root);
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const access of ['enter', 'write', 'connect'] as const)
      await windowsAccess('Web Apps')('C:\\dumps', access);
    expect(readFileSync(join(root, 'calls'), 'utf8')).toBe('C:\\dumps\n/grant\nWeb Apps:(OI)(CI)M\n');
    await expect(windowsAccess('Nobody')('C:\\dumps', 'write')).rejects.toThrow(
      'Check that the group exists',
    );
  });
});

describe.skipIf(lacks('root', 'test "$(id -u)" = 0'))('root', () => {
  it("is refused another user's directory, and leaves nothing in it", async () => {
    const path = scratchFolder();
    chownSync(path, 4242, 4242);
    await expect(claim(path)).rejects.toThrow('belongs to user 4242, and this is user 0');
    expect(readdirSync(path)).toEqual([]);
  });

  it("is refused another user's buffers, even on a volume that is open to all", async () => {
    const path = scratchFolder();
    chmodSync(path, 0o2777);
    mkdirSync(join(path, 'buffers'), 0o700);
    chownSync(join(path, 'buffers'), 4242, 4242);
    await expect(claim(path)).rejects.toThrow('buffers belongs to user 4242');
    expect(existsSync(join(path, 'lock'))).toBe(false);
  });

  it("goes on with its own buffers in another user's folder", async () => {
    const path = scratchFolder();
    mkdirSync(join(path, 'buffers'));
    chownSync(path, 4242, 4242);
    await claim(path);
    expect(existsSync(join(path, 'CrashDumps'))).toBe(true);
  });
});
