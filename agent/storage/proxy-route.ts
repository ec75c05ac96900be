// Sends a request through a proxy. It is loaded only when one is in use.
import {
  type PipelinePolicy,
  type PipelineRequest,
  type PipelineResponse,
  proxyPolicy,
  type SendRequest,
} from '@azure/core-rest-pipeline';
import type { Socket } from 'node:net';
import { StorageError } from './failure.js';

let last: { href: string; policy: PipelinePolicy } | undefined;

export function sendThrough(
  proxy: URL,
  request: PipelineRequest,
  next: SendRequest,
): Promise<PipelineResponse> {
  const { href, protocol, hostname, username, password } = proxy;
  if (last?.href !== href) {
    const port = Number(proxy.port || (protocol === 'https:' ? 443 : 80));
    const settings = { host: `${protocol}//${hostname}`, port, username, password };
    last = { href, policy: proxyPolicy(settings, { customNoProxyList: [] }) };
  }
  return last.policy.sendRequest(request, (routed) => {
    if (routed.agent) allowHandshakeBytes(routed.agent);
    return next(routed);
  });
}

interface ProxyAgent {
  createConnection(...args: unknown[]): Socket & { encrypted?: boolean; _handle?: object };
}

const adjusted = new WeakSet<object>();

/**
 * Node 24.24 hangs up on a socket with unread bytes, which could be a stale reply. The SDK's proxy agent hands over its
 * socket during the TLS handshake, so a prompt greeting is taken for one. These sockets are new and are never reused.
 */
function allowHandshakeBytes(agent: object): void {
  if (adjusted.has(agent)) return;
  adjusted.add(agent);
  const proxyAgent = agent as ProxyAgent;
  const connect = proxyAgent.createConnection.bind(agent);
  proxyAgent.createConnection = (...args) => {
    const socket = connect(...args);
    if (socket.encrypted && socket._handle) Object.assign(socket._handle, { hasPendingRead: () => false });
    return socket;
  };
}

/** A proxy's own 403 or 404 must not pass for a wrong key or a missing blob. Storage marks each reply of its own. */
export async function sendToStorageThrough(
  proxy: URL,
  request: PipelineRequest,
  next: SendRequest,
): Promise<PipelineResponse> {
  const response = await sendThrough(proxy, request, next);
  const { status, headers } = response;
  if (status < 400 || headers.has('x-ms-request-id') || headers.has('x-ms-error-code')) return response;
  response.readableStreamBody?.resume();
  const advice =
    status === 407
      ? 'Give its user name and password in its address'
      : `Have it allow ${new URL(request.url).host}`;
  throw new StorageError({
    detail: `the proxy ${proxy.host} answered ${status}. ${advice}, or put the account in NO_PROXY`,
  });
}
