import { expect, it } from 'vitest';
import { startAgent } from '../helpers/agent.js';

const OPTIMISED = /completed (compiling|optimizing).*TURBOFAN/;
const lines = (count: number) => Array(count).fill('10:00:00 INFO Order accepted');

/** Whether V8 says that it optimised anything, in a run that ends after `use`. */
async function optimises(use) {
  const agent = await startAgent({ nodeArgs: ['--trace-opt'] });
  await use(agent);
  return OPTIMISED.test((await agent.stop()).stdout);
}

it('optimises nothing while it is quiet', async () => {
  expect(await optimises((agent) => agent.post(lines(1000)))).toBe(false);
});

it('optimises for one large request', async () => {
  expect(await optimises((agent) => agent.post(lines(100_000)))).toBe(true);
});

it('optimises under a flood of small requests', async () => {
  const agent = await startAgent({ nodeArgs: ['--trace-opt'] });
  const afterMore = async () => (await agent.post(lines(2000)), agent.process.output.stdout);
  await expect.poll(afterMore, { interval: 1 }).toMatch(OPTIMISED);
});

it('keeps the young generation to two halves of 8 MB under load', async () => {
  const report = `import { getHeapSpaceStatistics as spaces } from 'node:v8';
    setInterval(() => console.log(spaces().find((each) => each.space_name === 'new_space').space_size), 50).unref();`;
  const agent = await startAgent({ nodeArgs: ['--import', `data:text/javascript,${report}`] });
  const send = async () => {
    for (let sent = 0; sent < 3; sent++) await agent.post(lines(50_000));
  };
  await Promise.all([send(), send(), send(), send()]);
  const largestMB = Math.max(...(await agent.stop()).stdout.split('\n').map(Number)) / 2 ** 20;
  // Node 24 adds a few pages to that. One step fewer or more would give 8 or 32.
  expect(largestMB).toBeGreaterThan(12);
  expect(largestMB).toBeLessThan(24);
});
