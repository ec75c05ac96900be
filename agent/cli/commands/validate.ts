import type { Command } from 'commander';
import { addHostOptions, type HostFlags, hostOptions } from '../agent-options.js';
import { noteWarnings, refuseWarnings } from '../file-warnings.js';
import { examples, jsonOption, setting } from '../options.js';
import { print, printJson } from '../output.js';

export function addValidateCommand(program: Command): void {
  const command = program
    .command('validate')
    .description('explain what a configuration file collects, and what is wrong with it; touches no network')
    .argument('[file]', 'a wadcfg, wadcfgx, PublicConfig or JSON file; or a .cscfg or .csdef')
    .addOption(jsonOption())
    .option('--lines <sample>', 'show how a sample of a log would be read, and how much of it would be sent')
    .option('--strict', 'fail on a warning');
  addHostOptions(command)
    .addOption(setting('--cscfg-setting <name>', "a .cscfg's connection setting, if not the usual one"))
    .addHelpText(
      'after',
      examples(
        ['In plain words', 'monagent validate diagnostics.wadcfg'],
        ['As a build step', 'monagent validate diagnostics.wadcfg --strict'],
        ['Try it on a log', 'monagent validate diagnostics.wadcfg --lines app.log'],
      ),
    )
    .action(validate);
}

interface ValidateFlags extends HostFlags {
  cscfgSetting?: string;
  json?: boolean;
  lines?: string;
  strict?: boolean;
}

async function validate(path: string | undefined, flags: ValidateFlags, command: Command): Promise<void> {
  if (flags.lines !== undefined) {
    const { showSample } = await import('../validate/sample.js');
    return showSample(flags.lines, path, flags);
  }
  if (path === undefined)
    command.error("error: missing required argument 'file'", { code: 'commander.missingArgument' });
  const { validateFile } = await import('../validate/validation.js');
  const { explain, explainRole } = await import('../explanation.js');
  const result = await validateFile(path, { ...hostOptions(flags), cscfgSetting: flags.cscfgSetting });
  const { warnings } = result;
  if (flags.json) {
    printJson({ ...(result.kind === 'service' ? { roles: result.roles } : result.configuration), warnings });
  } else {
    print(
      ...(result.kind === 'service'
        ? result.roles.map(explainRole)
        : explain(result.configuration, result.plan)),
    );
    noteWarnings(path, warnings);
  }
  if (flags.strict) refuseWarnings(path, warnings);
}
