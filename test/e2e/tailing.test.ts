import { execFile } from 'node:child_process';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { startAgent, wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { put } from '../helpers/directories.js';
import { lacksFuse, startFaultyMount } from '../helpers/faulty-mount.js';
import { LOGGING_PROGRAMS } from '../helpers/logging-programs.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';

const azure = useAzurite();
const run = promisify(execFile);
const tailing = (...children: string[]) =>
  wadcfg(
    `<Logs scheduledTransferPeriod="PT1S" scheduledTransferLogLevelFilter="Warning">${children.join('')}</Logs>`,
  );

it("gets real programs' warnings and errors to the table by file, under a Warning filter", async () => {
  const logs = scratchFolder();
  const agent = await startAgent({
    connectionString: azure.connectionString,
    config: tailing(`<File path="${logs}/*.log" />`),
  });
  const programs = LOGGING_PROGRAMS.filter(({ needs }) => !needs.some((need) => lacks(need)));
  for (const { name, command } of programs) {
    const [program, ...args] = await command(scratchFolder(), join(logs, `${name}.log`));
    await run(program, args);
  }
  const byFile = async () => {
    const rows = (await azure.rows('WADLogsTable', agent.deployment)).sort((a, b) =>
      a.rowKey.localeCompare(b.rowKey),
    );
    return programs.map(({ name }) =>
      rows
        .filter((row) => JSON.parse(row.Properties).file.endsWith(`/${name}.log`))
        .map(({ Level, Message }) => [Level, Message]),
    );
  };
  await expect.poll(byFile).toEqual(programs.map(({ sent }) => sent));
  // A last line that the filter holds back may still be waiting for a stack trace.
  await expect
    .poll(() => agent.status())
    .toMatchObject({
      healthy: true,
      tailedFiles: { files: programs.length, bytesBehind: 0 },
    });
});

it.skipIf(lacks('logrotate'))(
  'stores each line once, redacted, through kills and both modes of logrotate',
  async () => {
    const [logs, settings] = [scratchFolder(), scratchFolder()];
    const file = join(logs, 'app.log');
    const config = tailing(`<File path="${file}" />`, '<Redact preset="secrets" />');
    const agent = await startAgent({ connectionString: azure.connectionString, config });
    let count = 0;
    const write = () => appendFileSync(file, `ERROR ${count++} Password=sesame\n`);
    const rotate = async (mode: string) => {
      const rules = put(settings, 'rules', `${file} {\nrotate 9\n${mode}\n}\n`);
      await run('logrotate', ['--force', '--state', join(settings, 'state'), rules]);
      write();
    };
    for (const mode of ['create', 'copytruncate']) {
      write();
      await expect.poll(async () => (await agent.logCounts()).accepted).toBe(count);
      write();
      await rotate(mode);
      await agent.stop('SIGKILL');
      write();
      await rotate(mode);
      await rotate(mode);
      await agent.start();
    }
    const numbers = async () =>
      (await azure.messages(agent.deployment))
        .map((message) => Number(message.split(' ')[1]))
        .sort((a, b) => a - b);
    await expect.poll(numbers).toEqual([...Array(count).keys()]);
    expect((await azure.messages(agent.deployment)).join()).not.toContain('sesame');
  },
);

it.skipIf(lacksFuse())('reads other folders while one hangs, names it, and catches up', async () => {
  const [mount, logs] = [await startFaultyMount(), scratchFolder()];
  const config = tailing(`<File path="${mount.path}/*.log" />`, `<File path="${logs}/*.log" />`);
  const agent = await startAgent({ connectionString: azure.connectionString, config });
  try {
    mount.fail(['read', '/', 'hang']);
    put(mount.backing, 'a.log', 'ERROR stuck\n');
    put(logs, 'a.log', 'ERROR free\n');
    await expect.poll(() => azure.messages(agent.deployment)).toEqual(['ERROR free']);
    await expect.poll(() => agent.problems()).toContain(`${mount.path}/a.log does not answer`);
  } finally {
    mount.fail();
  }
  await expect
    .poll(async () => (await azure.messages(agent.deployment)).sort())
    .toEqual(['ERROR free', 'ERROR stuck']);
  await expect.poll(() => agent.problems()).toBe('');
});
