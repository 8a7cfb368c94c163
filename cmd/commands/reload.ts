import type { Command } from 'commander';
import type { Status } from '../../src/index.js';
import { printable } from '../../src/runtime/printable.js';
import { Client } from '../client.js';

export function addReload(program: Command): void {
  program
    .command('reload')
    .description('apply the changed config; a bad one changes nothing')
    .action(async (_, command: Command) => {
      const { warnings } = await new Client(command).post<Status>('reload');
      console.log(['Reloaded.', ...warnings.map(({ message }) => `warning: ${printable(message)}`)].join('\n'));
    });

  program
    .command('restart')
    .description('stop the node and start it again in the same process')
    .action(async (_, command: Command) => {
      await new Client(command).post('restart');
      console.log('Restarting.');
    });
}
