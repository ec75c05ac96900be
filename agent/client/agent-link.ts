import * as http from 'node:http';
import { connectionPool } from '../support/connection-pool.js';
import { socketAddress } from '../support/socket-path.js';
import { dataPaths } from '../wad/data-paths.js';
import { type AgentReply, exchange } from './agent-request.js';
import { findDataDirectory } from './data-directory.js';
import { hosted, type HostedAgent } from './hosted-agent.js';

export interface AgentAddress {
  /** By default it is found the way `monagent run` finds it. */
  dataDir?: string;
  /** Where the agent's `--listen` is, such as `http://10.0.0.4:7070`. It is used instead of the socket. */
  url?: string | URL;
  /** For `url`. By default `MONAGENT_TOKEN`. */
  token?: string;
}

const SILENCE_MS = 10_000;
/** The system takes a whole batch at once, so its time on a slow link looks like silence. The agent waits five minutes. */
const SLOW_LINK = { bytesPerMs: 1, longestMs: 300_000 };

/** The way to an agent from inside an application. Its connection is kept open, and holds no process alive. */
export class AgentLink {
  private readonly url: URL | undefined;
  private readonly token: string | undefined;
  private pool: http.Agent | undefined;

  constructor(private readonly address: AgentAddress) {
    if (address.url === undefined) return;
    const url = String(address.url);
    if (!/^https?:\/\//.test(url) || !URL.canParse(url))
      throw new TypeError('monagent: url must be an address such as http://127.0.0.1:7070');
    this.url = new URL(url);
    this.token = (address.token ?? process.env.MONAGENT_TOKEN)?.trim();
  }

  /** The agent that this leads to, if it runs on this thread. */
  get hostedAgent(): HostedAgent | undefined {
    return !this.url && this.dataDir === hosted.agent?.dataDir ? hosted.agent : undefined;
  }

  /** Plain data, so that another thread can make the request. Release it afterwards. */
  describePost(path: string, key?: string): { options: http.RequestOptions; release(this: void): void } {
    const headers = {
      // An application cannot mend a line once it is logged, so none is to be rejected.
      Prefer: 'handling=lenient',
      ...(key && { 'Idempotency-Key': key }),
      ...(this.token && { Authorization: `Bearer ${this.token}` }),
    };
    if (this.url) {
      const { protocol, hostname, port, pathname } = this.url;
      const place = { protocol, host: hostname.replace(/[[\]]/g, ''), port };
      const options = { ...place, method: 'POST', path: pathname.replace(/\/$/, '') + path, headers };
      return { options, release: () => undefined };
    }
    const socket = socketAddress(dataPaths.socket(this.dataDir));
    return {
      options: { socketPath: socket.path, method: 'POST', path, headers },
      release: () => socket.release(),
    };
  }

  async post(path: string, body: string | Buffer, key?: string): Promise<AgentReply> {
    const { Agent, request } = this.url?.protocol === 'https:' ? await import('node:https') : http;
    this.pool ??= connectionPool(Agent, { unref: true });
    const { options, release } = this.describePost(path, key);
    try {
      const underWayMs = this.url
        ? Math.min(SLOW_LINK.longestMs, Buffer.byteLength(body) / SLOW_LINK.bytesPerMs)
        : 0;
      const outgoing = request({ ...options, agent: this.pool, timeout: SILENCE_MS + underWayMs });
      outgoing.on('timeout', () => outgoing.destroy(new Error('the agent does not answer')));
      return await exchange(outgoing, body);
    } finally {
      release();
    }
  }

  /** Fails any request in progress. A later one connects again. */
  disconnect(): void {
    this.pool?.destroy();
  }

  private get dataDir(): string {
    return findDataDirectory(this.address.dataDir ?? hosted.agent?.dataDir);
  }
}
