import { Command, CommanderError } from 'commander';
import { errorCode, errorMessage } from '../support/errors.js';
import { packageVersion } from '../support/package.js';
import { addDemoCommand } from './commands/demo.js';
import { addDoctorCommand } from './commands/doctor.js';
import { addExecCommand } from './commands/exec.js';
import { addRunCommand } from './commands/run.js';
import { addServiceCommand } from './commands/service.js';
import { addStatusCommand } from './commands/status.js';
import { addUiCommand } from './commands/ui.js';
import { addValidateCommand } from './commands/validate.js';
import { addFleetCommands } from './fleet-commands.js';
import { refuseCredentials, withoutCredentials } from './misplaced-secrets.js';
import { examples, UsageError } from './options.js';
import { note } from './output.js';

const program = new Command('monagent')
  .description('Collects logs, counters, events and files, and transfers them to Azure Storage as WAD did.')
  .version(packageVersion())
  .enablePositionalOptions()
  .showHelpAfterError('Add --help to see the options and some examples.')
  .exitOverride()
  .configureOutput({ outputError: (text, write) => write(withoutCredentials(text)) })
  .hook('preAction', (_program, command) => refuseCredentials(command))
  .addHelpText(
    'after',
    examples(
      ['See it work, with no Azure account', 'monagent demo'],
      ['Check a file, then run with it', 'monagent validate diagnostics.wadcfg && monagent run'],
    ),
  );

// A command's file only declares it. Its work is imported when it runs, which keeps the agent's memory small.
program.commandsGroup('On an instance:');
addRunCommand(program);
addValidateCommand(program);
addStatusCommand(program);
addExecCommand(program);
addDoctorCommand(program);
addDemoCommand(program);
addServiceCommand(program);
addFleetCommands(program);
addUiCommand(program);

process.stdout.on('error', (error) => process.exit(errorCode(error) === 'EPIPE' ? 0 : 1));
// Losing its terminal or journal is no reason for an agent to stop.
process.stderr.on('error', () => undefined);

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    note(`monagent: ${errorMessage(error)}`);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
});
