import { requestAgent } from '../client/agent-request.js';
import type { AgentStatus } from '../wad/status.js';

export async function requestStatus(dataDir: string): Promise<AgentStatus> {
  const { body } = await requestAgent(dataDir, { method: 'GET', path: '/status', timeoutMs: 5000 });
  return JSON.parse(body) as AgentStatus;
}

/** Undefined when no agent answers, whatever the cause. */
export function askAgent(dataDir: string): Promise<AgentStatus | undefined> {
  return requestStatus(dataDir).catch(() => undefined);
}
