import { finished } from 'node:stream/promises';
import type { Command } from 'commander';
import { codeOf, MeshError } from '../../src/runtime/error.js';
import { TOKEN_FLAG } from '../arguments.js';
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
    .argument('<target>', 'node:service, node:port, or a service alone for any trusted provider')
    .option('--key <key>', 'for a service alone: the same key leads to the same provider')
    .option('--env <tag>', "in place of the node's own")
    .option(TOKEN_FLAG, 'the token that the service asks for')
    .action(run);
}

async function run(target: string, { token, ...query }: Flags, command: Command): Promise<void> {
  const headers = {
    upgrade: 'meshnode-stream',
    ...(token && { 'meshnode-token': Buffer.from(token).toString('base64url') }),
  };
  const socket = await new Client(command).upgrade(`pipe?${new URLSearchParams({ ...query, target })}`, headers);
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
