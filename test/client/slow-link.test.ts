import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { AgentLink } from '../../agent/client/agent-link.js';

it('gives a large batch longer to be answered than a small one', async () => {
  // To the sender, a slow link looks like this: the system takes the whole body, and the reply comes late.
  const server = createServer(async (request, response) => {
    request.resume();
    if (request.url !== '/large') return;
    await smallHasFailed;
    await delay(100);
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as any).port}`;

  const large = new AgentLink({ url }).post('/large', 'x'.repeat(128 * 1024));
  const smallHasFailed = expect(new AgentLink({ url }).post('/small', 'x')).rejects.toThrow(
    'does not answer',
  );
  await smallHasFailed;
  expect((await large).status).toBe(200);
});
