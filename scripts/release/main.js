// npm run check-release [-- NAME...]: holds today's build to what each release promised. docs/testing.md describes it.
import { startAzurite } from '../shared/azurite.js';
import { checkClient } from './client.js';
import { checkCommands } from './commands.js';
import { checkDataDirectory } from './data-directory.js';
import { checkExports } from './exports.js';
import { checkFleet } from './fleet.js';
import { checkReaders } from './readers.js';
import { checkRoutes } from './routes.js';
import { buildRelease, today } from './versions.js';

/** Add a line at each release. Both of these call themselves 0.1.0. */
const RELEASES = [
  { commit: '5219a3c', lacks: ['search', 'readers'] },
  { commit: '6036aae', lacks: [] },
];

/** Each gets both versions and an account. It throws, or calls `broken` for each promise that is not kept. */
const CHECKS = {
  exports: checkExports,
  commands: checkCommands,
  routes: checkRoutes,
  client: checkClient,
  data: checkDataDirectory,
  readers: checkReaders,
  fleet: checkFleet,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CHECKS);
if (!chosen.every((name) => name in CHECKS))
  throw new Error(`The checks are ${Object.keys(CHECKS).join(', ')}.`);

let hasFailed = false;
for (const { commit, lacks } of RELEASES) {
  const release = Object.assign(buildRelease(commit), { lacks });
  const azurite = await startAzurite();
  for (const name of chosen.filter((each) => !lacks.includes(each))) {
    const [faults, began] = [new Set(), performance.now()];
    const broken = (fault) => faults.add(fault);
    await CHECKS[name]({ release, today, azurite, broken }).catch((error) => broken(error.message));
    const seconds = Math.round((performance.now() - began) / 1000);
    console.log(`${faults.size > 0 ? 'FAILED' : 'ok    '} ${name}, against ${commit} (${seconds} s)`);
    for (const fault of faults) console.log(`         ${fault}`);
    hasFailed ||= faults.size > 0;
  }
  await azurite.stop();
}
// This also ends any agent that a failed check left running.
process.exit(hasFailed ? 1 : 0);
