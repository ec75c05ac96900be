import { once } from 'node:events';
import { request } from 'node:http';
import { text as readAll } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { writeControlDocument } from '../../agent/config/control/writer.js';
import { defaultConfiguration } from '../../agent/config/model.js';
import { startConsole } from '../../agent/console/server.js';
import { Fleet } from '../../agent/manage/index.js';
import { runCommand, spawnCommand, startAgent, wadcfg } from '../helpers/agent.js';
import { useAzurite } from '../helpers/azurite.js';
import { putRow } from '../helpers/fleet.js';

const azure = useAzurite();
const CONTROL = 'wad-control-container';

/** The control blob of an instance with one watched directory. */
function uploadingTo(container: string) {
  const settings = defaultConfiguration();
  settings.directories.sources = [{ container, quotaInMB: 0, path: '/var/log/shop' }];
  return writeControlDocument({ transfers: [], settings, isDefault: true });
}

function clientOf(url: string) {
  const { origin, hash } = new URL(url);
  const token = hash.replace('#token=', '');
  const open = async (route: string, { headers = {}, body = '' } = {}) => {
    const [method, path] = route.split(' ');
    const options = { method, agent: false, headers: { authorization: `Bearer ${token}`, ...headers } };
    return (await once(request(origin + path, options).end(body), 'response'))[0];
  };
  const call = async (...args: Parameters<typeof open>) => {
    const reply = await open(...args);
    return { status: reply.statusCode, headers: reply.headers, body: await readAll(reply) };
  };
  return { origin, token, open, call };
}

async function start(options = {}, connectionString = azure.connectionString) {
  const running = await startConsole(new Fleet(connectionString), options);
  onTestFinished(() => running.close());
  return clientOf(running.url);
}

/** An instance that has a control blob and will never answer a request. */
async function stoppedInstance() {
  const agent = await startAgent({ connectionString: azure.connectionString, config: wadcfg('') });
  await expect.poll(() => azure.blobText(CONTROL, agent.path)).toBeDefined();
  await agent.stop();
  const { deployment, role, instance } = agent;
  const scope = { deployment, role, instance };
  return {
    scope,
    query: String(new URLSearchParams(scope)),
    controlBlob: () => azure.blobText(CONTROL, agent.path),
  };
}

describe("the console's server", () => {
  it('answers the API only with its own token', async () => {
    const [{ call, token }, other] = [await start(), await start()];
    expect((await call('GET /api/session')).status).toBe(200);
    for (const authorization of ['', `Bearer ${other.token}`, `Bearer ${token}x`]) {
      for (const route of [`GET /api/session?token=${token}`, 'POST /api/downloads/timeline', 'GET /api/no'])
        expect((await call(route, { headers: { authorization } })).status).toBe(401);
    }
  });

  it('refuses another host name or origin even with the token, and allows the port of a tunnel', async () => {
    const { call, origin } = await start();
    const statusWith = async (headers) => (await call('GET /api/session', { headers })).status;
    expect(await statusWith({ host: 'console.example' })).toBe(403);
    expect(await statusWith({ host: '127.0.0.1.example' })).toBe(403);
    expect(await statusWith({ origin: 'http://127.0.0.1:1' })).toBe(403);
    expect(await statusWith({ origin: 'null' })).toBe(403);
    expect(await statusWith({ origin })).toBe(200);
    expect(await statusWith({ host: 'localhost:9000', origin: 'http://localhost:9000' })).toBe(200);
  });

  it('serves its pages under a strict policy, and no other file', async () => {
    const { call, token } = await start();
    const { headers, body } = await call('GET /logs?level=Error');
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers).toMatchObject({ 'referrer-policy': 'no-referrer', 'cache-control': 'no-store' });
    expect(body).toContain('/console.js');
    expect(body).not.toContain(token);
    expect((await call('GET /..%2f..%2fpackage.json')).status).toBe(404);
  });

  it('gives a file once, as an attachment, through a link without the token', async () => {
    const { call, token } = await start();
    const blobName = 'd/r/i/a "page"; é.html';
    await azure.putBlob('uploads', blobName, '<h1>Hello</h1>');
    await azure.putBlob(CONTROL, 'd/r/i', uploadingTo('uploads'));
    const ask = (file) => call(`POST /api/downloads/file?${new URLSearchParams(file)}`);
    const link = JSON.parse((await ask({ container: 'uploads', blobName })).body);
    expect(link).not.toContain(token);
    expect(await call(`GET ${link}`, { headers: { authorization: '' } })).toMatchObject({
      body: '<h1>Hello</h1>',
      headers: {
        'content-type': 'application/octet-stream',
        'content-disposition': "attachment; filename*=UTF-8''a%20%22page%22%3b%20%c3%a9.html",
        'x-content-type-options': 'nosniff',
      },
    });
    expect((await call(`GET ${link}`)).status).toBe(404);
    expect((await ask({ container: 'uploads', blobName: 'd/r/i/gone' })).status).toBe(502);
    expect((await ask({ container: CONTROL, blobName })).status).toBe(400);
  });

  it('lists and gives only what agents uploaded, even in a container that they share with an application', async () => {
    const { call } = await start({ readOnly: true });
    await azure.putBlob(CONTROL, 'shop/Web/live', uploadingTo('shared'));
    // This instance has been pruned, and is known by the row of its upload alone.
    const time = new Date(Date.now() - 60_000).toISOString();
    await putRow(azure, 'WADDirectoriesTable', {
      deployment: 'shop',
      instance: 'gone',
      time,
      Container: 'shared',
    });
    const statuses = {
      'shared/shop/Web/live/a.log': 200,
      'shared/shop/Web/gone/a.log': 200,
      'wad-iis-logfiles/shop/Web/of-wad/a.log': 200,
      'shared/shop/invoices/2026/1.pdf': 400,
      'invoices/shop/Web/live/1.pdf': 400,
      'invoices/2026/12/acme/1.pdf': 400,
    };
    for (const [path, status] of Object.entries(statuses)) {
      const [, container, blobName] = /(.*?)\/(.*)/.exec(path)!;
      await azure.putBlob(container, blobName, 'text');
      const reply = await call(`POST /api/downloads/file?${new URLSearchParams({ container, blobName })}`);
      expect(reply.status, path).toBe(status);
    }
    const { files } = JSON.parse((await call('GET /api/files?deployment=shop')).body);
    expect(files.map(({ container, blobName }) => `${container}/${blobName}`).sort()).toEqual(
      Object.keys(statuses)
        .filter((path) => statuses[path] === 200)
        .sort(),
    );
  });

  it('names what is wrong with a request', async () => {
    const { call } = await start();
    const scope = { deployment: 'd', role: 'r' };
    const preview = (body: string) => call('POST /api/configuration/preview', { body });
    expect((await call('GET /api/counters?from=soon')).body).toContain('is not a time');
    expect((await call('GET /api/timeline?level=Loud')).body).toContain('is not a level');
    expect((await preview('{')).body).toContain('not JSON');
    expect((await preview(JSON.stringify({ text: '{}', scope: {} }))).body).toContain('names a deployment');
    expect(JSON.parse((await preview(JSON.stringify({ scope, text: '{\n"logs": }' }))).body).line).toBe(2);
    expect((await preview(' '.repeat(2 ** 20 + 1))).status).toBe(413);
  });

  it('keeps the secret out of its replies when storage refuses it', async () => {
    const key = Buffer.from('not the key of this account').toString('base64');
    const { call } = await start({}, azure.connectionString.replace(/AccountKey=[^;]+/, `AccountKey=${key}`));
    for (const route of ['instances', 'timeline', 'counters', 'files', 'configuration']) {
      const { body } = await call(`GET /api/${route}`);
      expect(body).toContain('"error"');
      expect(body).not.toContain(key);
    }
    expect(Object.keys(JSON.parse((await call('GET /api/session')).body))).toEqual([
      'account',
      'version',
      'readOnly',
    ]);
  });

  it('writes nothing when it is read-only', async () => {
    const { scope, query, controlBlob } = await stoppedInstance();
    const before = await controlBlob();
    const { call } = await start({ readOnly: true });
    const body = JSON.stringify({ scope, text: '{"logs":{"levelFilter":"Error"}}' });
    expect((await call('POST /api/configuration', { body })).status).toBe(403);
    expect((await call(`POST /api/context?${query}&time=now`)).status).toBe(403);
    expect((await call(`POST /api/search?${query}&text=order`)).status).toBe(403);
    expect((await call('POST /api/configuration/preview', { body })).body).toContain('"changed"');
    expect(await controlBlob()).toBe(before);
  });
});

describe('monagent ui', () => {
  it('prints its address, and withdraws a pending transfer before it ends', async () => {
    const { query, controlBlob } = await stoppedInstance();
    const ui = spawnCommand(['ui'], { env: { AZURE_STORAGE_CONNECTION_STRING: azure.connectionString } });
    await expect.poll(() => ui.output.stdout).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/#token=[\w-]{32}\n$/);
    const reply = await clientOf(ui.output.stdout.trim()).open(`POST /api/context?${query}&time=now`);
    reply.on('error', () => undefined).resume();
    await expect.poll(controlBlob).toContain('<RequestId>');
    ui.child.kill('SIGINT');
    expect((await ui.finished).code).toBe(0);
    expect(await controlBlob()).not.toContain('<RequestId>');
  });

  it('refuses to listen beyond loopback, and says when its port is taken', async () => {
    const env = { AZURE_STORAGE_CONNECTION_STRING: azure.connectionString };
    expect(await runCommand(['ui', '--listen', '0.0.0.0:0'], { env })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('ssh -L'),
    });
    const { host } = new URL((await start()).origin);
    expect(await runCommand(['ui', '--listen', host], { env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('it is in use'),
    });
  });
});
