import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startAgent, TestAgent, wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { blobsUnder, openHandles, put, watching } from '../helpers/directories.js';
import { lacksFuse, startFaultyMount } from '../helpers/faulty-mount.js';
import { scratchFolder } from '../helpers/scratch.js';

const azure = useAzurite();
const FILES = 'wad-custom';

describe.skipIf(lacksFuse())('watched folders on mounts that fail', () => {
  it('hold up nothing else, are named, recover, and do not outlast SIGTERM', async () => {
    const [healthy, parent] = [scratchFolder(), scratchFolder()];
    const operations = ['getattr', 'readdir', 'open', 'read', 'flush'] as const;
    const [first, second, crowded, inner] = [
      await startFaultyMount(),
      await startFaultyMount(),
      await startFaultyMount(),
      await startFaultyMount(join(parent, 'deep/mounted')),
    ];
    const mounts = [first, second, crowded, inner];
    const mountFor = (operation) => (operations.indexOf(operation) < 3 ? first : second);
    for (const operation of operations)
      put(mountFor(operation).backing, `${operation}/${operation}.log`, operation);
    mountFor('open').fail(...operations.slice(0, 3).map((each) => [each, `/${each}`, 'hang'] as any));
    mountFor('read').fail(...operations.slice(3).map((each) => [each, `/${each}`, 'hang'] as any));
    // More folders on one mount than the agent has threads.
    const many = Array.from({ length: 36 }, (_, index) => `many${index}`);
    for (const name of many) put(crowded.backing, `${name}/${name}.log`, name);
    crowded.fail(['*', '/many', 'hang']);
    for (const name of 'abcdef') put(inner.backing, `${name}/inner.log`, name);
    inner.fail(['read', '/', 'hang']);

    const hung = [
      ...operations.map((operation) => join(mountFor(operation).path, operation)),
      ...many.map((name) => join(crowded.path, name)),
    ];
    const agent = new TestAgent({
      connectionString: azure.connectionString,
      config: watching(
        [...hung, parent, healthy].map((path) => [path, FILES]),
        'PT2S',
        '<IISLogs directoryQuotaInMB="1" />',
      ),
      args: ['--shutdown-timeout', '2s'],
    });
    const own = join(agent.dataDir, 'LogFiles');
    for (const day of [1, 2]) put(own, `${day}.log`, Buffer.alloc(600_000), new Date(2020, 0, day));
    put(healthy, 'healthy.log', 'healthy');
    await agent.start();
    onTestFinished(async () => void (await Promise.all(mounts.map(({ unmount }) => unmount()))));
    const blobs = () => blobsUnder(azure, FILES, agent.path);

    await expect.poll(blobs).toHaveProperty(['healthy.log']);
    await expect.poll(() => readdirSync(own)).toEqual(['2.log']);
    expect(await agent.post(['still taken'])).toMatchObject({ accepted: 1 });
    // All of that came before any of the hung calls had reached its deadline.
    expect(await agent.problems()).toBe('');

    for (const path of [...hung, inner.path])
      await expect.poll(() => agent.problems()).toMatch(new RegExp(`${path}(/\\S+)? does not answer`));
    put(parent, 'deep/beside.log', 'beside');
    await expect.poll(blobs).toHaveProperty(['deep/beside.log']);

    for (const mount of mounts) mount.fail();
    await expect.poll(async () => Object.keys(await blobs())).toHaveLength(hung.length + 8);
    await expect.poll(() => agent.problems()).toBe('');
    for (const { path } of mounts)
      await expect.poll(() => openHandles(path, agent.process.child.pid)).toEqual([]);

    crowded.freeze();
    put(healthy, 'last.log', 'last');
    const stopping = agent.stop();
    // If the server froze in the middle of a request, the kernel keeps the dead process until the mount goes.
    const state = () => readFile(`/proc/${agent.process.child.pid}/stat`, 'utf8').catch(() => 'gone');
    await expect.poll(state).toMatch(/^gone$|\) Z /);
    await crowded.unmount();
    expect((await stopping).signal).toBe('SIGTERM');
    expect(await blobs()).toHaveProperty(['last.log']);
  });

  it('blame a lock on the lock, say nothing of lost+found, and catch up long before the next period', async () => {
    const mount = await startFaultyMount();
    for (const name of ['locked.log', 'scarce/a.log', 'lost+found/b', 'good.log'])
      put(mount.backing, name, name);
    const unreadable: any = ['readdir', '/lost+found', 'EACCES'];
    mount.fail(unreadable, ['open', '/locked', 'EBUSY'], ['readdir', '/scarce', 'EMFILE']);
    const config = watching([[mount.path, FILES]], 'PT1H');
    const agent = await new TestAgent({ connectionString: azure.connectionString, config }).start();
    await expect
      .poll(() => agent.problems())
      .toContain('locked.log cannot be read: another program has locked it');
    expect(await agent.problems()).toContain('scarce is skipped: too many files are open');
    mount.fail(unreadable);
    await expect
      .poll(async () => Object.keys(await blobsUnder(azure, FILES, agent.path)))
      .toEqual(['good.log', 'locked.log', 'scarce/a.log']);
    await expect.poll(() => agent.problems()).toBe('');
    expect(agent.log).not.toContain('lost+found');
  });
});

it.skipIf(lacksFuse())(
  'a hung mount that calls itself a device holds up neither logs nor other counters',
  async () => {
    const mount = await startFaultyMount(undefined, '/dev/fuse');
    const counters = [
      'LogicalDisk(*)\\% Free Space',
      `LogicalDisk(${mount.path})\\Free Megabytes`,
      'System\\Processes',
    ].map((name) => `<PerformanceCounterConfiguration counterSpecifier="\\${name}" sampleRate="PT1S" />`);
    const agent = await startAgent({
      config: wadcfg(`<PerformanceCounters>${counters.join('')}</PerformanceCounters>`),
    });
    const samples = async () => (await agent.status()).buffers.performanceCounters.accepted;
    const warnings = async () => (await agent.status()).warnings.join('\n');
    await expect.poll(samples).toBeGreaterThan(0);
    mount.freeze();
    try {
      await expect.poll(warnings).toContain(`${mount.path} does not answer`);
      expect(await agent.post(['still taken'])).toMatchObject({ accepted: 1 });
      await expect.poll(samples).toBeGreaterThan(await samples());
    } finally {
      await mount.unmount();
    }
    await expect.poll(warnings).not.toContain('does not answer');
  },
);
