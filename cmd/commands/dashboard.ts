import type { Command } from 'commander';
import { Client } from '../client.js';

export function addDashboard(program: Command): void {
  program
    .command('dashboard')
    .description('print a link that signs one browser in to the dashboard')
    .action(async (_, command: Command) => {
      console.log((await new Client(command).post<{ url: string }>('sign-in-links')).url);
    });
}
