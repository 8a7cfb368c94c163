import type { Command } from 'commander';
import { Client } from '../client.js';
import { openInBrowser } from '../terminal/browser.js';

export function addDashboard(program: Command): void {
  program
    .command('dashboard')
    .description('print and open a link that signs one browser in to the dashboard')
    .option('--no-open', 'only print it')
    .action(async ({ open }: { open: boolean }, command: Command) => {
      const { url } = await new Client(command).post<{ url: string }>('sign-in-links');
      console.log(url);
      if (open) openInBrowser(url);
    });
}
