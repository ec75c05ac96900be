import type { Pipeline } from '@azure/core-rest-pipeline';
import { Agent as HttpAgent } from 'node:http';
import { connectionPool } from '../support/connection-pool.js';
import { proxyFor } from './proxy-choice.js';

/** The table client shows its pipeline, and the other two keep it here. */
interface SdkClient {
  pipeline?: Partial<Pipeline>;
  storageClientContext?: { pipeline?: Partial<Pipeline> };
}

/** With an SDK that keeps its pipeline elsewhere, this does nothing. */
export function adjustPipeline(client: unknown, unref: boolean): void {
  const { storageClientContext, pipeline: own } = client as SdkClient;
  const pipeline = storageClientContext?.pipeline ?? own;
  // Storage takes no forms, and merely checking for one makes Node load its whole fetch.
  pipeline?.removePolicy?.({ name: 'formDataPolicy' });
  pipeline?.removePolicy?.({ name: 'proxyPolicy' });
  // All of a client's requests go to one address, and reading the environment is slow.
  let route: { proxy: URL | undefined } | undefined;
  pipeline?.addPolicy?.(
    {
      name: 'routingPolicy',
      async sendRequest(request, next) {
        const { proxy } = (route ??= { proxy: proxyFor(request.url, process.env) });
        if (proxy) return (await import('./proxy-route.js')).sendToStorageThrough(proxy, request, next);
        request.agent ??= await sharedPool(request.url.startsWith('https:'), unref);
        return next(request);
      },
    },
    { afterPhase: 'Retry' },
  );
}

const pools = new Map<string, HttpAgent>();

async function sharedPool(isSecure: boolean, unref: boolean): Promise<HttpAgent> {
  const key = `${isSecure} ${unref}`;
  if (!pools.has(key)) {
    const Agent = isSecure ? (await import('node:https')).Agent : HttpAgent;
    pools.set(key, connectionPool(Agent, { unref }));
  }
  return pools.get(key)!;
}
