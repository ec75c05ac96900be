import { expect, it } from 'vitest';
import { v8FlagsFor } from '../../agent/cli/runtime.js';
import { startAgent } from '../helpers/agent.js';

const PRINT_FLAGS = `import v8 from 'node:v8';
  const set = v8.setFlagsFromString;
  v8.setFlagsFromString = (flag) => (console.log(flag), set(flag));`;

/** Every flag that an agent sets, from its start through a large request to its stop. */
async function flagsSet(env = {}) {
  const agent = await startAgent({ nodeArgs: ['--import', `data:text/javascript,${PRINT_FLAGS}`], env });
  await agent.post(Array(100_000).fill('10:00:00 INFO Order accepted'));
  const { stdout, stderr } = await agent.stop();
  expect(stderr).not.toMatch(/illegal|unrecognized/i);
  return stdout.split('\n').filter(Boolean);
}

it("sets each of V8's flags once, and never turns a compiler off", async () => {
  const flags = await flagsSet();
  expect(flags).toEqual(v8FlagsFor('run', process.versions.node));
  expect(flags.join()).not.toMatch(/opt|sparkplug|maglev|jitless/);
});

it('sets none under MONAGENT_TUNING=off', async () => {
  expect(await flagsSet({ MONAGENT_TUNING: 'off' })).toEqual([]);
});

it('sets them only on the releases of Node that are tested', () => {
  const isTuned = (version) => v8FlagsFor('run', version).length > 0;
  expect(['20.19.0', '22.12.0', '24.0.0', '25.1.0'].map(isTuned)).toEqual([true, false, true, false]);
});
