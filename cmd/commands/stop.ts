import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { MeshError } from '../../src/runtime/error.js';
import { readAdminFile } from '../../src/store/admin-file.js';
import { Client } from '../client.js';

const STOP_TIMEOUT_MS = 30_000;

export function addStop(program: Command): void {
  program
    .command('stop')
    .description('stop the running node')
    .action(async (_, command: Command) => {
      const client = new Client(command);
      await client.post('stop');
      const deadlineMs = performance.now() + STOP_TIMEOUT_MS;
      while (client.remote === undefined && readAdminFile(client.dir)?.token === client.access.token) {
        if (performance.now() > deadlineMs) throw new MeshError('TIMEOUT', 'The node is still stopping. See its log.');
        await sleep(20);
      }
      console.log(client.remote === undefined ? 'Stopped.' : `${client.remote} is stopping.`);
    });
}
