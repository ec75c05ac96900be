// One table of links, private files and globs, for tailing and for watched directories alike.
import { chownSync, lchownSync, linkSync, mkdirSync, realpathSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startAgent, wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { blobsUnder, put } from '../helpers/directories.js';
import { scratchFolder } from '../helpers/scratch.js';

const azure = useAzurite();
const STRANGER = 65534;
const UNTRUSTED = 'belongs neither to root nor to the owner of its target';

/** What a case can do in its folder. Each file holds its own name. `logs` is the folder that both features are given. */
function tools(home: string, args: string[]) {
  return {
    files: (...names: string[]) => names.forEach((name) => put(home, name, `${name}\n`)),
    link(name: string, target: string, owner?: number) {
      mkdirSync(join(home, name, '..'), { recursive: true });
      symlinkSync(target.startsWith('.') ? target : join(home, target), join(home, name));
      if (owner) lchownSync(join(home, name), owner, owner);
    },
    giveAway: (...names: string[]) =>
      names.forEach((name) => chownSync(join(home, name), STRANGER, STRANGER)),
    hardLink: (name: string, target: string) => linkSync(join(home, target), join(home, name)),
    secret: (option: string, name: string, content: string) => args.push(option, put(home, name, content)),
    dataDir: (name: string) => args.push('--data-dir', join(home, name)),
  };
}

interface Case {
  make(folder: ReturnType<typeof tools>): unknown;
  exclude?: string;
  /** The files that both take, or else what each takes. */
  taken: string[] | { tailed: string[]; uploaded: string[] };
  /** What status says of it. */
  said?: string;
  needsRoot?: true;
}

const LINKS: Record<string, Case> = {
  "the folder is the administrator's link": {
    make: ({ files, link }) => (files('real/a'), link('logs', 'real')),
    taken: ['real/a'],
  },
  "the folder is a stranger's link to their own": {
    make: ({ files, link, giveAway }) => (files('real/a'), giveAway('real'), link('logs', 'real', STRANGER)),
    taken: ['real/a'],
    needsRoot: true,
  },
  "the folder is a stranger's link to root's": {
    make: ({ files, link }) => (files('real/a'), link('logs', 'real', STRANGER)),
    taken: [],
    said: UNTRUSTED,
    needsRoot: true,
  },
  "the folder is root's link to a stranger's link to root's": {
    make: ({ files, link }) => (files('real/a'), link('between', 'real', STRANGER), link('logs', 'between')),
    taken: [],
    said: UNTRUSTED,
    needsRoot: true,
  },
  "the folder is root's link that passes through a stranger's": {
    make: ({ files, link }) => (
      files('real/sub/a'),
      link('between', 'real', STRANGER),
      link('logs', './between/sub')
    ),
    taken: [],
    said: UNTRUSTED,
    needsRoot: true,
  },
  "the folder's link goes up from another link": {
    make: ({ files, link }) => (
      files('x/y/b', 'x/real/a', 'real/c'),
      link('deep', 'x/y'),
      link('logs', './deep/../real')
    ),
    taken: ['x/real/a'],
  },
  'trusted links below it lead out, as in Kubernetes': {
    make: ({ files, link }) => (
      files('logs/a', 'pods/0', 'more/b'),
      link('logs/pod', 'pods/0'),
      link('logs/dir', 'more')
    ),
    taken: { tailed: ['logs/a', 'more/b', 'pods/0'], uploaded: ['logs/a'] },
  },
  "a stranger's links below it lead to root's": {
    make({ files, link }) {
      files('logs/a', 'key', 'keys/b');
      link('logs/file', 'key', STRANGER);
      link('logs/dir', 'keys', STRANGER);
      link('between', 'key', STRANGER);
      link('logs/chain', 'between');
    },
    taken: ['logs/a'],
    said: UNTRUSTED,
    needsRoot: true,
  },
  'links below it lead back into it, or nowhere': {
    make: ({ files, link }) => (
      files('logs/sub/a'),
      link('logs/sub/up', '..'),
      link('logs/now', './sub/a'),
      link('logs/no', './no')
    ),
    taken: ['logs/sub/a'],
  },
};

const PRIVATE_FILES: Record<string, Case> = {
  'the token is in it, under its own name and others': {
    make({ files, secret, hardLink, link }) {
      files('logs/a');
      secret('--token-file', 'logs/token', 'a-token-of-the-port-0123456789\n');
      hardLink('logs/hard', 'logs/token');
      link('logs/soft', './token');
    },
    taken: ['logs/a'],
    said: "token is not read: it is one of the agent's own files",
  },
  'a link in it leads to the connection string': {
    make: ({ files, secret, link }) => (
      files('logs/a'),
      secret('--connection-string-file', 'key', `${azure.connectionString}\n`),
      link('logs/key', 'key')
    ),
    taken: ['logs/a'],
  },
  'the data directory is in it': {
    make: ({ files, dataDir }) => (files('logs/a'), dataDir('logs/data')),
    taken: ['logs/a'],
  },
};

const SLOW_NAME = `logs/${'-'.repeat(200)}`;

const GLOBS: Record<string, Case> = {
  'a name is excluded at any depth': {
    make: ({ files }) => files('logs/a', 'logs/b.tmp', 'logs/sub/.c.bak', 'logs/sub/d1', 'logs/sub/dx'),
    exclude: '*.{tmp,bak}, d[0-9]',
    taken: ['logs/a', 'logs/sub/dx'],
  },
  'a folder is excluded with all that is in it': {
    make: ({ files }) => files('logs/older', 'logs/old/a', 'logs/sub/old/deep/b'),
    exclude: 'old/',
    taken: ['logs/older'],
  },
  'a glob with a slash is anchored only for uploads': {
    make: ({ files }) => files('logs/a', 'logs/old/b.log', 'logs/sub/old/c.log'),
    exclude: 'old/*.log',
    taken: { tailed: ['logs/a'], uploaded: ['logs/a', 'logs/sub/old/c.log'] },
  },
  'many stars meet a long name': {
    make: ({ files }) => files('logs/a-b-c-d-e-f-g-h-i-j.tmp', SLOW_NAME),
    exclude: '*-*-*-*-*-*-*-*-*-*.tmp',
    taken: [SLOW_NAME],
  },
};

it.each([
  ['links', LINKS],
  ['private files', PRIVATE_FILES],
  ['globs', GLOBS],
])('tailing and uploads have one rule for %s', async (_kind, table) => {
  const [root, args] = [realpathSync(scratchFolder()), [] as string[]];
  const cases = Object.entries(table)
    .filter(([, { needsRoot }]) => !needsRoot || process.getuid?.() === 0)
    .map(([name, each], at) => ({ ...each, name, home: join(root, `${at}`), container: `case-${at}` }));
  for (const { make, home } of cases) make(tools(home, args));
  const files = cases.map(
    ({ home, exclude = '' }) => `<File path="${home}/logs/**" from="start" exclude="${exclude}" />`,
  );
  const directories = cases.map(
    ({ home, container, exclude = '' }) =>
      `<DirectoryConfiguration container="${container}" exclude="${exclude}"><Absolute path="${home}/logs" /></DirectoryConfiguration>`,
  );
  const agent = await startAgent({
    connectionString: args.includes('--connection-string-file') ? '' : azure.connectionString,
    args,
    dataDir: args.includes('--data-dir') ? args[args.indexOf('--data-dir') + 1] : undefined,
    config: wadcfg(`<Logs scheduledTransferPeriod="PT1S">${files.join('')}</Logs>
      <Directories scheduledTransferPeriod="PT1S"><DataSources>${directories.join('')}</DataSources></Directories>`),
  });

  const taken = async () => {
    const rows = await azure.rows('WADLogsTable', agent.deployment);
    const each = cases.map(async ({ name, home, container }) => {
      const tailed = rows
        .filter((row) => JSON.parse(row.Properties).file.startsWith(`${home}/`))
        .map((row) => row.Message);
      const uploaded = Object.values(await blobsUnder(azure, container, agent.path)).map((text) =>
        text.trim(),
      );
      return [name, { tailed: tailed.sort(), uploaded: uploaded.sort() }];
    });
    return Object.fromEntries(await Promise.all(each));
  };
  const expected = Object.fromEntries(
    cases.map(({ name, taken }) => [name, Array.isArray(taken) ? { tailed: taken, uploaded: taken } : taken]),
  );
  await expect.poll(taken).toEqual(expected);
  const { problems, warnings } = await agent.status();
  for (const { home, said } of cases.filter((each) => each.said))
    expect([...problems, ...warnings].filter((text) => text.includes(`${home}/`)).join('\n')).toContain(said);
  // The last transfer sends whatever was still on its way.
  await agent.stop();
  expect(await taken()).toEqual(expected);
});
