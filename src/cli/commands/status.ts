import { type Command, Option } from 'commander';
import { addBrokerOptions, withBrokers } from '../operator/options';
import type { StatusOptions } from '../operator/status';
import { examples, period } from '../options';

export function register(program: Command): void {
  addBrokerOptions(program.command('status'))
    .summary('show every queue, those that need attention first')
    .description(
      'Show every queue, those that need attention first. A dash stands for what is not known.',
    )
    .option('--watch', 'keep the table up to date')
    .addOption(
      new Option('--interval <period>', 'the time between reads of --watch')
        .argParser(period)
        .default(2000, '2s')
        .implies({ watch: true }),
    )
    .addHelpText(
      'after',
      examples(
        ['Every queue of one Redis', 'status --url redis://localhost'],
        ['The connections of the settings, for a script', 'status --json'],
      ),
    )
    .action((options: StatusOptions, command: Command) => {
      const { showStatus } = require('../operator/status') as typeof import('../operator/status');
      return withBrokers(command, (session) => showStatus(session, options));
    });
}
