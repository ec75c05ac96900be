import {
  type ChildProcessWithoutNullStreams,
  spawn,
  type SpawnOptions,
  type StdioOptions,
} from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { requestAgent } from '../../agent/client/agent-request.js';
import { scratchFolder } from './scratch.js';

export const BINARY = join(import.meta.dirname, '../../dist/bin/monagent.js');

export function wadcfg(sections: string, attributes = '') {
  return `<?xml version="1.0" encoding="utf-8"?>
<DiagnosticMonitorConfiguration xmlns="http://schemas.microsoft.com/ServiceHosting/2010/10/DiagnosticsConfiguration" configurationChangePollInterval="PT1S" ${attributes}>
  ${sections}
</DiagnosticMonitorConfiguration>`;
}

/** On Windows every `kill` ends a process at once, so this one is asked to raise the signal in itself. */
function spawnWithSignals(command: string[], options: SpawnOptions) {
  const raise = 'data:text/javascript,process.on("message",(name)=>process.emit(name,name)).channel.unref()';
  const stdio: StdioOptions = ['pipe', 'pipe', 'pipe', 'ipc'];
  const child = spawn(process.execPath, ['--import', raise, ...command], { ...options, stdio });
  const kill = child.kill.bind(child);
  child.kill = (signal = 'SIGTERM') =>
    signal === 'SIGKILL' || !child.connected ? kill('SIGKILL') : child.send(signal);
  return child as ChildProcessWithoutNullStreams;
}

/** Starts the built command. It is killed, if need be, when the test ends. */
export function spawnCommand(
  args: string[],
  { env = {}, cwd = undefined as string | undefined, nodeArgs = [] as string[] } = {},
) {
  const command = [...nodeArgs, BINARY, ...args];
  const options = { cwd, env: { ...process.env, ...env } };
  const child =
    process.platform === 'win32' && args[0] !== 'exec'
      ? spawnWithSignals(command, options)
      : spawn(process.execPath, command, options);
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const finished = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await finished;
  });
  return { child, output, finished };
}

export function runCommand(args: string[], options: Parameters<typeof spawnCommand>[1] = {}) {
  const { child, finished } = spawnCommand(args, options);
  child.stdin.end();
  return finished;
}

interface AgentSetup {
  connectionString?: string;
  config?: string;
  args?: string[];
  nodeArgs?: string[];
  env?: Record<string, string>;
  folder?: string;
  dataDir?: string;
  deployment?: string;
  role?: string;
  instance?: string;
}

/** A real agent process, in a folder and a deployment of its own. */
export class TestAgent {
  folder: string;
  dataDir: string;
  deployment: string;
  role: string;
  instance: string;
  process!: ReturnType<typeof spawnCommand>;

  constructor(public setup: AgentSetup = {}) {
    this.folder = setup.folder ?? scratchFolder();
    this.dataDir = setup.dataDir ?? join(this.folder, 'data');
    this.deployment = setup.deployment ?? randomUUID().slice(0, 8);
    this.role = setup.role ?? 'Web';
    this.instance = setup.instance ?? `${this.role}_IN_0`;
    if (setup.config) this.writeConfig(setup.config);
  }

  /** The control blob's name, and the prefix of its files. */
  get path() {
    return `${this.deployment}/${this.role}/${this.instance}`;
  }

  get log() {
    return this.process.output.stderr;
  }

  writeConfig(text: string | Buffer) {
    writeFileSync(join(this.folder, 'next.wadcfg'), text);
    renameSync(join(this.folder, 'next.wadcfg'), join(this.folder, 'diagnostics.wadcfg'));
  }

  async start() {
    const { connectionString = '', args = [], env, nodeArgs } = this.setup;
    const identity = ['--deployment', this.deployment, '--role', this.role, '--instance', this.instance];
    this.process = spawnCommand(['run', '--data-dir', this.dataDir, ...identity, ...args], {
      cwd: this.folder,
      nodeArgs,
      env: { AZURE_STORAGE_CONNECTION_STRING: connectionString, ...env },
    });
    while (!this.log.includes('The configuration comes from')) {
      if (this.process.child.exitCode !== null) throw new Error(`The agent did not start:\n${this.log}`);
      await delay(20);
    }
    return this;
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    this.process.child.kill(signal);
    return this.process.finished;
  }

  request(method: 'GET' | 'POST', path: string, body?: string | Buffer, headers = {}) {
    return requestAgent(this.dataDir, { method, path, body, headers, timeoutMs: 60_000 });
  }

  /** Posts strings as they are and objects as JSON, and returns the reply. */
  async post(records: (string | object)[], headers = {}) {
    const lines = records.map((record) => (typeof record === 'string' ? record : JSON.stringify(record)));
    const { status, body } = await this.request('POST', '/logs', lines.join('\n'), headers);
    return { status, ...JSON.parse(body) };
  }

  async status() {
    return JSON.parse((await this.request('GET', '/status')).body);
  }

  async logCounts() {
    return (await this.status()).buffers.logs;
  }

  async problems() {
    return (await this.status()).problems.join('\n');
  }
}

export function startAgent(setup: AgentSetup = {}) {
  return new TestAgent(setup).start();
}
