// A fleet in the middle of an upgrade: one agent of each version, operated with each version's commands.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BlobServiceClient } from '@azure/storage-blob';
import { until } from '../shared/agent-process.js';
import { changedValues, lostFields, settlesAt } from './compare.js';
import { newFolder } from './versions.js';

const SCOPE = ['--deployment', 'mixed'];
const INSTANCES = ['new', 'old'];
const forBoth = (fields) => INSTANCES.map((instance) => ({ instance, ...fields }));
const byInstance = (items) => items.toSorted((a, b) => a.instance.localeCompare(b.instance));

async function startAgent(version, instance, connectionString) {
  const [agent, watched] = [version.agent(instance, connectionString), newFolder()];
  writeFileSync(join(watched, 'shop.log'), `a file of ${instance}`);
  agent.configure(
    `<Logs scheduledTransferPeriod="PT1S" scheduledTransferLogLevelFilter="Error" />
    <PerformanceCounters scheduledTransferPeriod="PT1S">
      <PerformanceCounterConfiguration counterSpecifier="\\Memory\\Available MBytes" sampleRate="PT2S" />
    </PerformanceCounters>
    <Directories scheduledTransferPeriod="PT1S"><DataSources>
      <DirectoryConfiguration container="mixed"><Absolute path="${watched}" /></DirectoryConfiguration>
    </DataSources></Directories>`,
    'configurationChangePollInterval="PT1S"',
  );
  await agent.start(SCOPE);
  await agent.request('POST', '/logs', '{"level":"Error","message":"scheduled","order":7}');
  await settlesAt(`the ${instance} agent`, () => agent.status(), {
    buffers: { logs: { sent: 1 }, directories: { sent: 1 } },
  });
  await until('a counter', async () => (await agent.status()).buffers.performanceCounters.sent > 0, {
    timeoutMs: 30_000,
  });
  return agent;
}

/** Does what an operator does, checks each effect on both agents, and resolves to what each command printed. */
async function operate(version, agents, connectionString, broken) {
  const printed = {};
  const run = async (name, ...args) =>
    (printed[name] = await version.json([...name.split(' '), ...args, ...SCOPE], connectionString));
  const expect = (what, expected, actual) =>
    changedValues(`${version.name}: ${what}`, expected, actual).forEach(broken);
  const allUse = (configSource) =>
    settlesAt(
      `${version.name}: the agents`,
      () => Promise.all(agents.map((agent) => agent.status())),
      forBoth({ configSource }),
    );

  await settlesAt(
    `${version.name}: instances`,
    async () => byInstance(await run('instances')),
    forBoth({ healthy: true, drift: [] }),
  );
  expect(
    'logs',
    forBoth({ level: 'Error', properties: { order: 7 } }),
    byInstance(await run('logs', '--grep', 'scheduled')),
  );
  const measured = new Set((await run('counters')).map((row) => row.instance));
  expect('counters', INSTANCES, [...measured].sort());
  await run('events');
  expect('files list', forBoth({}), byInstance(await run('files list')));
  const folder = newFolder();
  await run('files get', '--output', folder);
  const saved = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.log'))
    .sort();
  expect(
    'files get',
    ['a file of new', 'a file of old'],
    saved.map((name) => readFileSync(join(folder, name), 'utf8')),
  );

  await run('config set', 'logs.levelFilter=Warning');
  await allUse('control-blob');
  expect('config get', { logs: { levelFilter: 'Warning' } }, await run('config get'));
  await run('config diff', join(agents[0].folder, 'diagnostics.wadcfg'));
  for (const agent of agents) {
    const { sent } = await agent.logs();
    const lines = ['Warning', 'Verbose'].map((level) =>
      JSON.stringify({ level, message: `for ${version.name}` }),
    );
    await agent.request('POST', '/logs', lines.join('\n'));
    await settlesAt(`${version.name}: the ${agent.instance} agent's logs`, () => agent.logs(), {
      sent: sent + 1,
      waiting: 0,
    });
  }
  expect(
    'transfer begin',
    forBoth({ state: 'done' }),
    byInstance(await run('transfer begin', 'Logs', '--wait', '--timeout', '30s')),
  );
  expect('the rows of both levels', 4, (await run('logs', '--grep', `for ${version.name}`)).length);

  const [{ requestId }] = await version.json(
    ['transfer', 'begin', 'Directories', ...SCOPE],
    connectionString,
  );
  expect('transfer list', forBoth({ requestId }), byInstance(await run('transfer list')));
  expect('transfer end', 1, (await run('transfer end', requestId, '--instance', 'old')).length);
  expect('transfer cancel', 1, (await run('transfer cancel', 'Directories')).length);
  await run('config reset');
  await allUse('wadcfg');
  await run('prune', '--older-than', '1d');
  return printed;
}

/** Each version's command finds what both agents have held back. */
async function checkSearch(versions, agents, connectionString, broken) {
  for (const [index, version] of versions.entries()) {
    const message = `needle-${index}`;
    for (const agent of agents)
      await agent.request('POST', '/logs', JSON.stringify({ level: 'Verbose', message }));
    const { code, stdout } = await version.run(
      ['search', message, '--json', '--timeout', '30s', ...SCOPE],
      connectionString,
    );
    const rows = stdout
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
    changedValues(
      `${version.name}: search`,
      { code: 0, rows: forBoth({ message }) },
      { code, rows: byInstance(rows) },
    ).forEach(broken);
  }
}

/** An agent that cannot search has to be named as such, and send nothing even if it finds a search listed. */
async function checkSearchIsDeclined(today, [newAgent, oldAgent], connectionString, broken) {
  const expect = (what, expected, actual) =>
    changedValues(`search: ${what}`, expected, actual).forEach(broken);
  for (const agent of [newAgent, oldAgent])
    await agent.request(
      'POST',
      '/logs',
      ['held needle', 'held hay'].map((message) => JSON.stringify({ level: 'Verbose', message })).join('\n'),
    );
  const { code, stderr } = await today.run(
    ['search', 'needle', '--timeout', '30s', ...SCOPE],
    connectionString,
  );
  expect('its exit code', 1, code);
  if (!stderr.includes('old: NOT SEARCHED: its agent is too old'))
    broken(`search does not name the old agent: ${stderr}`);

  // As when no heartbeat can be read, or an agent is rolled back while a search is listed.
  await today.json(
    ['transfer', 'begin', 'Logs', '--grep', 'needle', '--instance', 'new', ...SCOPE],
    connectionString,
  );
  const container =
    BlobServiceClient.fromConnectionString(connectionString).getContainerClient('wad-control-container');
  const [ofNew, ofOld] = INSTANCES.map((instance) =>
    container.getBlockBlobClient(`mixed/default/${instance}`),
  );
  const [searches] = /<Searches>[^]*<\/Searches>/.exec(await ofNew.downloadToBuffer());
  const listing = String(await ofOld.downloadToBuffer()).replace(
    '</ConfigRequest>',
    `${searches}</ConfigRequest>`,
  );
  await ofOld.uploadData(Buffer.from(listing));
  await until(
    'the old agent to see the search',
    async () => (await oldAgent.status()).warnings.join().includes('Searches'),
    { timeoutMs: 30_000 },
  );
  const stored = await today.json(['logs', '--grep', 'held', ...SCOPE], connectionString);
  expect(
    'the rows sent',
    ['new: held needle'],
    stored.map(({ instance, message }) => `${instance}: ${message}`),
  );
  expect('the number of rows sent', 1, stored.length);
}

export async function checkFleet({ release, today, azurite: { connectionString }, broken }) {
  const agents = await Promise.all([
    startAgent(today, 'new', connectionString),
    startAgent(release, 'old', connectionString),
  ]);
  const before = await operate(release, agents, connectionString, broken);
  const now = await operate(today, agents, connectionString, broken);
  // An agent's own figures are in `instances`, so the release's view of the new agent must be as full as of the old.
  const [ofNew, ofOld] = byInstance(before.instances);
  lostFields("the new agent's heartbeat", ofOld, ofNew).forEach(broken);
  for (const command of Object.keys(before))
    lostFields(`"${command} --json"`, before[command], now[command]).forEach(broken);
  if (release.lacks.includes('search')) await checkSearchIsDeclined(today, agents, connectionString, broken);
  else await checkSearch([release, today], agents, connectionString, broken);
  await Promise.all(agents.map((agent) => agent.stop()));
}
