import { finished } from 'node:stream/promises';
import type { Command } from 'commander';
import { codeOf, MeshError } from '../../src/runtime/error.js';
import { ENV_FLAG, KEY_FLAG, TARGET_ARGUMENT, TOKEN_FLAG } from '../arguments.js';
import { Client } from '../client.js';

interface Flags {
  token?: string;
  key?: string;
  env?: string;
}

export function addPipe(program: Command): void {
  program
    .command('pipe')
    .description("join standard input and output to a service; works as ssh's ProxyCommand")
    .argument(...TARGET_ARGUMENT)
    .option(...KEY_FLAG)
    .option(...ENV_FLAG)
    .option(...TOKEN_FLAG)
    .action(run);
}

async function run(target: string, { token, ...query }: Flags, command: Command): Promise<void> {
  const socket = await new Client(command).pipe({ ...query, target }, token);
  process.stdin.pipe(socket).pipe(process.stdout);
  process.stdout.once('error', () => socket.destroy());
  try {
    // A person at a terminal is done when the other end is. A file or a program may have more to send.
    await finished(socket, { writable: !process.stdin.isTTY });
  } catch (error) {
    if (codeOf(error) === 'ERR_STREAM_PREMATURE_CLOSE') return;
    throw new MeshError('STREAM_RESET', `The stream to ${target} broke off, so the data may be incomplete. Try again.`);
  } finally {
    process.stdin.destroy();
    socket.destroy();
  }
}
