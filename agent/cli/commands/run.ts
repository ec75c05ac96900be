import type { Command } from 'commander';
import { DEFAULT_SHUTDOWN_TIMEOUT_MS } from '../../daemon/options.js';
import { timerMs } from '../../support/clock.js';
import { errorMessage } from '../../support/errors.js';
import { isAnyShareBusy } from '../../folders/share.js';
import { addAgentOptions, type AgentFlags, agentOptions } from '../agent-options.js';
import { examples } from '../options.js';
import { note } from '../output.js';

const HUNG_AFTER_MS = 15_000;
/** On Windows, SIGHUP means that the console is closing, and SIGBREAK is Ctrl-Break. */
const STOP_SIGNALS = ['SIGTERM', 'SIGINT', ...(process.platform === 'win32' ? ['SIGHUP', 'SIGBREAK'] : [])];

export function addRunCommand(program: Command): void {
  addAgentOptions(
    program.command('run').description('run the agent until SIGTERM; SIGHUP reads its settings again'),
  )
    .addHelpText(
      'after',
      examples(
        [
          'With diagnostics.wadcfg in this folder, and a local Azurite',
          'AZURE_STORAGE_CONNECTION_STRING=UseDevelopmentStorage=true monagent run',
        ],
        [
          'On a virtual machine with a managed identity',
          'monagent run --role Web --account mystorage --auth managed-identity',
        ],
        ['Send it a line', 'curl --unix-socket DATA_DIR/agent.sock -d hello http://localhost/logs'],
      ),
    )
    .action(run);
}

async function run(flags: AgentFlags): Promise<void> {
  const options = agentOptions(flags);
  const starting = import('../../daemon/agent.js').then(({ Agent }) =>
    Agent.start({ ...options, writeLog: (line) => process.stderr.write(line) }),
  );
  // Set before the agent is up, so that an early signal still ends in an orderly stop.
  const stopRequested = new Promise((resolve) => STOP_SIGNALS.forEach((each) => process.on(each, resolve)));
  if (!STOP_SIGNALS.includes('SIGHUP'))
    process.on(
      'SIGHUP',
      () => void starting.then((agent) => agent.refresh(true)).catch((error) => note(errorMessage(error))),
    );
  // Without a handler, Node would open its inspector in the process that holds the account's key.
  process.on('SIGUSR1', () => undefined);
  // If starting or stopping hangs, die by a signal, which no blocked file operation can hold up.
  const limitMs = (options.shutdownTimeoutMs ?? DEFAULT_SHUTDOWN_TIMEOUT_MS) + HUNG_AFTER_MS;
  void stopRequested.then(() => setTimeout(() => process.kill(process.pid, 'SIGKILL'), timerMs(limitMs)));
  const agent = await starting;
  await stopRequested;
  await agent.stop();
  // Exiting would wait for a thread that a hung folder holds. A signal's default action does not.
  if (isAnyShareBusy()) process.removeAllListeners('SIGTERM').kill(process.pid, 'SIGTERM');
  // An abandoned request can hold a socket open.
  process.exit(0);
}
