import type { Command } from 'commander';
import { existsSync } from 'node:fs';
import { SERVICE_UNIT } from '../../client/data-directory.js';
import { addAgentOptions, type AgentFlags, agentOptions } from '../agent-options.js';
import { examples, jsonOption } from '../options.js';
import { print, printJson } from '../output.js';

export function addDoctorCommand(program: Command): void {
  const command = program
    .command('doctor')
    .description('check the configuration, disk, clock and storage permissions; takes the options of run')
    .addOption(jsonOption());
  addAgentOptions(command)
    .addHelpText(
      'after',
      examples(
        ['Before the first run', 'monagent doctor'],
        ['The installed service, with its own options and user', 'sudo monagent doctor'],
        ['With a managed identity', 'monagent doctor --account mystorage --auth managed-identity'],
      ),
    )
    .action(doctor);
}

async function doctor({ json, ...flags }: AgentFlags & { json?: boolean }): Promise<void> {
  const meansService = Object.keys(flags).length === 0 && existsSync(SERVICE_UNIT);
  const checks = meansService
    ? await (await import('../doctor/service-checks.js')).examineService()
    : await (await import('../doctor/examine.js')).examine(agentOptions(flags));
  const healthy = checks.every(({ result }) => result !== 'failed');
  if (json) printJson({ healthy, checks });
  else {
    for (const { result, subject, finding, remedy } of checks) {
      print(`${(result === 'failed' ? 'FAILED' : result).padEnd(8)} ${subject}: ${finding}`);
      if (remedy) print(`${''.padEnd(8)} ${remedy}`);
    }
  }
  process.exitCode = healthy ? 0 : 1;
}
