import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runCommand, startAgent, TestAgent, wadcfg } from '../helpers/agent.js';
import { lacks, scratchFolder } from '../helpers/scratch.js';
import { startStandIn } from '../helpers/stand-in.js';
import { randomKey } from '../stand-in/authorization.js';

const CONFIG = wadcfg(
  '<Logs scheduledTransferPeriod="PT1S" /><DiagnosticInfrastructureLogs scheduledTransferPeriod="PT1S" />',
);
const OWN_LOG = 'WADDiagnosticInfrastructureLogsTable';

/** Everything that the agent has shown, stored or uploaded. */
async function everythingSaid(agent, azure) {
  const files = readdirSync(agent.dataDir, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const readIfThere = ({ parentPath, name }) => {
    try {
      return readFileSync(join(parentPath, name), 'latin1');
    } catch {
      return '';
    }
  };
  return [
    agent.log,
    (await agent.request('GET', '/metrics')).body,
    JSON.stringify(await agent.status()),
    readFileSync(`/proc/${agent.process.child.pid}/cmdline`, 'utf8'),
    ...azure.requests.map(({ body }) => String(body)),
    ...files.map(readIfThere),
  ].join('\n');
}

async function serve(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

it('keeps buffering while a key or SAS is refused, takes a new one without a restart, and shows none of them', async () => {
  const azure = await startStandIn();
  const [staleKey, token] = [randomKey(), 'listener-token-31337'];
  const agent = new TestAgent({
    config: CONFIG,
    args: ['--connection-string-file', 'secret', '--listen', '0'],
    env: { MONAGENT_TOKEN: token },
  });
  const supply = (secret) =>
    writeFileSync(join(agent.folder, 'secret'), `${azure.connectionStringWith(secret)}\n`);
  const said: string[] = [];
  async function refusedUntil(message, problem, mend) {
    await agent.post([message]);
    await expect.poll(() => agent.problems()).toMatch(problem);
    said.push(
      await everythingSaid(agent, azure),
      JSON.stringify(await runCommand(['status', '--data-dir', agent.dataDir])),
    );
    mend();
    await expect
      .poll(() => agent.status())
      .toMatchObject({ healthy: true, buffers: { logs: { waiting: 0 } } });
  }

  supply(`AccountKey=${staleKey}`);
  await agent.start();
  await refusedUntil('under a wrong key', /WADLogsTable.*403 AuthenticationFailed/, () =>
    supply(`AccountKey=${azure.secrets.key}`),
  );

  // This one may write, but create nothing.
  azure.secrets.sas = { signature: 'freshSignature', resourceTypes: 'o' };
  supply('SharedAccessSignature=sv=2020-02-10&sig=expiredSignature');
  await expect.poll(() => agent.problems()).toContain('403');
  await refusedUntil('under an expired SAS', /WADLogsTable.*403/, () =>
    supply('SharedAccessSignature=sv=2020-02-10&sig=freshSignature'),
  );

  supply(`AccountKey=${staleKey}?`);
  await refusedUntil(
    'under a typo',
    /secret: the connection string has an AccountKey that is not base64/,
    () => supply(`AccountKey=${azure.secrets.key}`),
  );

  expect(azure.messages()).toEqual(['under a wrong key', 'under an expired SAS', 'under a typo']);
  await expect.poll(() => azure.messages(OWN_LOG).join()).toContain('not base64');
  said.push(await everythingSaid(agent, azure));
  for (const secret of [staleKey, azure.secrets.key, 'expiredSignature', 'freshSignature', token]) {
    expect(said.filter((text) => text.includes(secret))).toEqual([]);
  }
});

describe.skipIf(lacks('openssl'))('over TLS', () => {
  async function setUp() {
    const folder = scratchFolder();
    const [key, cert] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:localhost';
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'ignore' });
    const azure = await startStandIn({ tls: { key: readFileSync(key), cert: readFileSync(cert) } });
    azure.secrets.bearer = 'entra-access-token';
    const start = (auth, env) =>
      startAgent({
        config: CONFIG,
        connectionString: azure.connectionStringWith(''),
        args: ['--account', 'standin', '--auth', auth],
        env: { NODE_EXTRA_CA_CERTS: cert, ...env },
      });
    return { azure, folder, cert, start };
  }

  /** A managed identity endpoint of the App Service kind, which takes the place of the metadata address. */
  async function tokenEndpoint(token: string) {
    const asked: string[] = [];
    const url = await serve(
      createServer((request, response) => {
        asked.push(decodeURIComponent(request.url!));
        response.setHeader('content-type', 'application/json');
        response.end(
          JSON.stringify({
            access_token: token,
            expires_on: String(Math.round(Date.now() / 1000) + 86_400),
            token_type: 'Bearer',
          }),
        );
      }),
    );
    return { asked, env: { IDENTITY_ENDPOINT: url, IDENTITY_HEADER: 'identity-header-secret' } };
  }

  it('a managed identity signs in, and its token is shown nowhere', async () => {
    const { azure, start } = await setUp();
    const { asked, env } = await tokenEndpoint(azure.secrets.bearer);
    const agent = await start('managed-identity', env);
    await agent.post(['by identity']);
    await expect.poll(azure.messages).toEqual(['by identity']);
    await expect.poll(() => azure.blobs.text('wad-control-container', agent.path)).toBeDefined();
    expect(asked[0]).toContain('resource=https://storage.azure.com');
    expect(await everythingSaid(agent, azure)).not.toMatch(/entra-access-token|identity-header-secret/);
  });

  it('a credential that fails says why, and no other is tried', async () => {
    const { azure, start } = await setUp();
    const { asked, env } = await tokenEndpoint(azure.secrets.bearer);
    const agent = await start('environment', env);
    await expect.poll(() => agent.problems()).toContain('EnvironmentCredential is unavailable');
    expect([asked, azure.requests]).toEqual([[], []]);
  });

  it("the Azure CLI's sign-in is used when asked for", async () => {
    const { azure, folder, start } = await setUp();
    const reply = { accessToken: azure.secrets.bearer, expires_on: Math.round(Date.now() / 1000) + 86_400 };
    writeFileSync(join(folder, 'az'), `#!/bin/sh\necho '${JSON.stringify(reply)}'\n`, { mode: 0o755 });
    await (await start('azure-cli', { PATH: folder })).post(['by the CLI']);
    await expect.poll(azure.messages).toEqual(['by the CLI']);
  });

  /** Tunnels to loopback only, and refuses with `state.refusal` while there is one. */
  async function startProxy() {
    const state = { targets: new Set(), plainRequests: 0, authorization: '', refusal: 0 };
    const proxy = createServer((_request, response) => {
      state.plainRequests++;
      response.writeHead(502).end();
    }).on('connect', ({ url, headers }, client) => {
      state.targets.add(url);
      state.authorization = headers['proxy-authorization'] ?? '';
      if (state.refusal)
        return void client
          .on('error', () => undefined)
          .end(`HTTP/1.1 ${state.refusal} No\r\nContent-Length: 0\r\n\r\n`);
      const upstream = connect(Number(url!.split(':')[1]), '127.0.0.1', () =>
        client.write('HTTP/1.1 200 OK\r\n\r\n'),
      );
      client
        .on('error', () => upstream.destroy())
        .pipe(upstream.on('error', () => client.destroy()))
        .pipe(client);
    });
    return Object.assign(state, { address: new URL(await serve(proxy)).host });
  }

  it("a proxy with no scheme carries tables and blobs, and never the managed identity's request", async () => {
    const { azure, start } = await setUp();
    const [proxy, { env }] = [await startProxy(), await tokenEndpoint(azure.secrets.bearer)];
    await (await start('managed-identity', { ...env, HTTPS_PROXY: proxy.address })).post(['by proxy']);
    await expect.poll(azure.messages).toEqual(['by proxy']);
    await expect
      .poll(() => proxy.targets)
      .toEqual(new Set([azure.endpoints.table, azure.endpoints.blob].map((url) => new URL(url).host)));
    expect(proxy.plainRequests).toBe(0);
  });

  // Only a Node that looks for unread bytes, such as 24.24, can fail this. `.ci/run` repeats it on Node 24.
  it("a proxy's tunnel is used even if storage's greeting arrives before the request has its socket", async () => {
    const [{ azure, folder, cert }, proxy] = [await setUp(), await startProxy()];
    const pause = join(folder, 'pause-after-hello.cjs');
    writeFileSync(
      pause,
      `const tls = require('node:tls'), { connect } = tls;
      tls.connect = (...args) => {
        const socket = connect(...args);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
        return socket;
      };`,
    );
    const agent = await startAgent({
      config: CONFIG,
      connectionString: azure.connectionString,
      nodeArgs: ['--require', pause],
      env: { NODE_EXTRA_CA_CERTS: cert, HTTPS_PROXY: proxy.address },
    });
    await agent.post(['through the tunnel']);
    await expect.poll(() => azure.messages().length > 0 || agent.log.includes('ERROR')).toBe(true);
    expect(agent.log).not.toContain('ERROR');
    expect(azure.messages()).toEqual(['through the tunnel']);
    expect(proxy.targets).toContain(new URL(azure.endpoints.table).host);
  });

  it("a proxy's refusal is blamed on the proxy, without its password, and NO_PROXY passes it by", async () => {
    const [{ azure, cert }, proxy] = [await setUp(), await startProxy()];
    const env = { NODE_EXTRA_CA_CERTS: cert, HTTPS_PROXY: `http://me:pass%40word@${proxy.address}` };
    proxy.refusal = 403;
    const agent = await startAgent({ config: CONFIG, connectionString: azure.connectionString, env });
    await agent.post(['held up']);
    for (const subject of ['WADLogsTable', 'control blob'])
      await expect
        .poll(() => agent.problems())
        .toMatch(new RegExp(`${subject}.*the proxy ${proxy.address} answered 403`));
    expect(await everythingSaid(agent, azure)).not.toMatch(/pass(%40|@)word|The key/);
    expect(proxy.authorization).toBe(`Basic ${btoa('me:pass@word')}`);

    const direct = { ...env, NO_PROXY: '*', AZURE_STORAGE_CONNECTION_STRING: azure.connectionString };
    expect(await runCommand(['counters'], { env: direct })).toMatchObject({ code: 0 });
    proxy.refusal = 0;
    await expect.poll(azure.messages).toEqual(['held up']);
  });
});
