import { expect, it } from 'vitest';
import { startAgent } from '../helpers/agent.js';

const lines = (count: number) => Array(count).fill('10:00:00 INFO Order accepted');

/** Whether V8 says that it optimised anything, in a run that ends after `use`. */
async function optimises(use) {
  const agent = await startAgent({ nodeArgs: ['--trace-opt'] });
  await use(agent);
  return /completed (compiling|optimizing).*TURBOFAN/.test((await agent.stop()).stdout);
}

it('optimises nothing while it is quiet', async () => {
  expect(await optimises((agent) => agent.post(lines(1000)))).toBe(false);
});

it('optimises for one large request', async () => {
  expect(await optimises((agent) => agent.post(lines(100_000)))).toBe(true);
});

it('optimises under a flood of small requests', async () => {
  const flood = async (agent) => {
    for (let sent = 0; sent < 200; sent++) await agent.post(lines(2000));
  };
  expect(await optimises(flood)).toBe(true);
});
