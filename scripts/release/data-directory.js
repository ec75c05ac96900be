// The release works, loses its storage, and is killed. Today's agent must carry on exactly where it stopped.
import { TableClient } from '@azure/data-tables';
import { BlobServiceClient } from '@azure/storage-blob';
import { QueueServiceClient } from '@azure/storage-queue';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { changedValues, settlesAt } from './compare.js';
import { gateTo } from './gate.js';

const DEPLOYMENT = 'upgraded';
const SCOPE = ['--deployment', DEPLOYMENT];
const POLL = 'configurationChangePollInterval="PT1S"';

function post(agent, key, ...levels) {
  const lines = levels.map((level) => JSON.stringify({ level, message: `${key} ${level} é`, order: 7 }));
  return agent.request('POST', '/logs', lines.join('\n'), { 'Idempotency-Key': key });
}

const counts = async (agent) => {
  const { configSource, buffers } = await agent.status();
  return { configSource, logs: buffers.logs, directories: buffers.directories };
};

/** Leaves sent, filtered and waiting records, an uploaded file, an override and a finished on-demand request. */
async function workThenDie(release, agent, gate, { connectionString }) {
  const watched = join(agent.folder, 'watched');
  mkdirSync(watched);
  writeFileSync(join(watched, 'before.log'), 'uploaded by the release');
  agent.configure(
    `<Logs scheduledTransferPeriod="PT1S" scheduledTransferLogLevelFilter="Error" />
    <Directories scheduledTransferPeriod="PT1S"><DataSources>
      <DirectoryConfiguration container="${DEPLOYMENT}"><Absolute path="${watched}" /></DirectoryConfiguration>
    </DataSources></Directories>`,
    POLL,
  );
  await agent.start(SCOPE);
  await settlesAt('the release', () => counts(agent), { directories: { sent: 1 } });
  await release.json(
    ['config', 'set', 'logs.levelFilter=Warning', ...SCOPE, '--instance', agent.instance],
    connectionString,
  );
  await settlesAt('the release', () => counts(agent), { configSource: 'control-blob' });
  await post(agent, 'first', 'Warning', 'Verbose');
  await settlesAt('the release', () => counts(agent), { logs: { sent: 1, filtered: 1 } });
  await release.json(['transfer', 'begin', 'Logs', '--queue', DEPLOYMENT, ...SCOPE], connectionString);
  await settlesAt('the release', () => announcements(connectionString), 1);
  // An orderly stop saves every count. The second run's records are then only in a segment that is still open.
  await agent.stop();
  gate.shut();
  await agent.start(SCOPE);
  await post(agent, 'second', 'Warning', 'Error');
  const { logs } = await counts(agent);
  await agent.stop('SIGKILL');
  return { watched, logs };
}

async function announcements(connectionString) {
  const queue = QueueServiceClient.fromConnectionString(connectionString).getQueueClient(DEPLOYMENT);
  return (await queue.exists()) ? (await queue.getProperties()).approximateMessagesCount : 0;
}

async function storedRows(connectionString) {
  const table = TableClient.fromConnectionString(connectionString, 'WADLogsTable', {
    allowInsecureConnection: true,
  });
  const rows = [];
  for await (const row of table.listEntities({ queryOptions: { filter: `DeploymentId eq '${DEPLOYMENT}'` } }))
    rows.push(row);
  return rows;
}

export async function checkDataDirectory({ release, today, azurite, broken }) {
  const [gate, { connectionString }] = [await gateTo(azurite), azurite];
  const old = release.agent('one', gate.connectionString);
  const { watched, logs } = await workThenDie(release, old, gate, azurite);
  const readLocal = (version) => version.json(['logs', '--local', '--data-dir', old.dataDir]);
  const records = await readLocal(release);
  changedValues("the release's records", 4, records.length).forEach(broken);
  const blob = BlobServiceClient.fromConnectionString(connectionString)
    .getContainerClient(DEPLOYMENT)
    .getBlobClient(`${DEPLOYMENT}/default/one/before.log`);
  const { etag } = await blob.getProperties();

  // Storage is still away and the file is broken, so all that the agent knows comes from the data directory.
  const agent = today.agent('one', gate.connectionString, old.folder).configure('<broken');
  await agent.start(SCOPE);
  for (const key of ['first', 'second']) await post(agent, key, 'Critical', 'Critical');
  const { accepted, sent, filtered, waiting, dropped, sentOnDemand } = logs;
  await settlesAt('after the upgrade, status', () => counts(agent), {
    configSource: 'control-blob',
    logs: { accepted, sent, filtered, waiting, dropped, sentOnDemand },
    directories: { accepted: 1, sent: 1 },
  });
  changedValues('the buffered records', records, await readLocal(today)).forEach(broken);

  // A restart spares the wait for the next retry, and shows that what today's agent made of the directory opens too.
  await agent.stop('SIGKILL');
  gate.isOpen = true;
  writeFileSync(join(watched, 'after.log'), 'uploaded by today');
  await agent.start(SCOPE);
  await post(agent, 'third', 'Warning', 'Information');
  await settlesAt('with storage back, status', () => counts(agent), {
    configSource: 'control-blob',
    logs: { accepted: 6, sent: 4, filtered: 2, waiting: 0, dropped: 0, sentOnDemand },
    directories: { accepted: 2, sent: 2 },
  });
  await agent.stop();

  const delivered = await release.json(['logs', ...SCOPE], connectionString);
  changedValues('the delivered records, with their keys', records, delivered.slice(0, -1)).forEach(broken);
  const rows = await storedRows(connectionString);
  const [byRelease, byToday] = ['first', 'third'].map((key) =>
    rows.find((row) => row.Message === `${key} Warning é`),
  );
  for (const [column, value] of Object.entries(byRelease))
    if (typeof byToday?.[column] !== typeof value) broken(`a new row has lost the column ${column}`);
  if ((await blob.getProperties()).etag !== etag) broken('a file that had been uploaded was uploaded again');
  if ((await announcements(connectionString)) !== 1)
    broken('a finished on-demand request was announced again');
}
