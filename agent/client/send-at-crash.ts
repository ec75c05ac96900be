// The lines before a crash are the ones most wanted, but by then this thread's event loop has stopped.
// So another thread sends them while this one waits.
import { Worker } from 'node:worker_threads';
import type { AgentLink } from './agent-link.js';

/** How long an ending process waits for each reply. */
export const LAST_REPLY_MS = 5000;
const FAILED = -1;

// Text rather than a file, so that it survives an application's bundler.
const SENDER = `
  const { posts, progress } = require('node:worker_threads').workerData;
  const report = (value) => (Atomics.store(progress, 0, value), Atomics.notify(progress, 0));
  process.on('uncaughtException', () => report(${FAILED}));
  (function send(sent) {
    const { options, body } = posts[sent];
    const { request } = require(options.protocol === 'https:' ? 'node:https' : 'node:http');
    request(options, (reply) => {
      reply.resume();
      if (reply.statusCode !== 200) return report(${FAILED});
      report(sent + 1);
      if (sent + 1 < posts.length) send(sent + 1);
    }).end(body);
  })(0);`;

/** Returns whether the agent took every batch. */
export function sendBlocking(
  link: AgentLink,
  path: string,
  batches: readonly { key?: string; body: Buffer | string }[],
): boolean {
  if (batches.length === 0) return true;
  const progress = new Int32Array(new SharedArrayBuffer(4));
  try {
    // The process is ending, which releases the address.
    const { options } = link.describePost(path);
    const posts = batches.map(({ key, body }) => ({
      options: { ...options, headers: { ...options.headers, ...(key && { 'Idempotency-Key': key }) } },
      body,
    }));
    const apart = { env: {}, execArgv: [], stdout: true, stderr: true };
    new Worker(SENDER, { ...apart, eval: true, workerData: { posts, progress } }).unref();
  } catch {
    return false;
  }
  for (let sent = 0; sent !== batches.length; sent = Atomics.load(progress, 0)) {
    if (sent === FAILED || Atomics.wait(progress, 0, sent, LAST_REPLY_MS) === 'timed-out') return false;
  }
  return true;
}
