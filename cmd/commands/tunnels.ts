import type { Command } from 'commander';
import { formatEndpoint, parseEndpoint } from '../../src/config/endpoint.js';
import type { BindingInfo, ExitInfo, TunnelInfo } from '../../src/index.js';
import { wholeNumber } from '../arguments.js';
import { Client } from '../client.js';
import { addShow, tableOr } from '../show.js';
import { formatBytes } from '../terminal/units.js';

const tunnels = tableOr<TunnelInfo>('No tunnels. Ask for one with "meshnode tunnel add GATEWAY TARGET".', {
  ID: (tunnel) => tunnel.id,
  VIA: (tunnel) => tunnel.via,
  TARGET: (tunnel) => tunnel.target,
  STATE: (tunnel) => tunnel.state,
  URL: (tunnel) => tunnel.url ?? tunnel.error,
});

const bindings = tableOr<BindingInfo>('This node holds nothing for others.', {
  ID: (binding) => binding.id,
  URL: (binding) => binding.url,
  OWNER: (binding) => binding.name ?? binding.address,
  STATE: (binding) => (binding.present ? 'present' : 'away'),
});

const exits = tableOr<ExitInfo>('No exits. List some under socks.exits in the config.', {
  EXIT: (exit) => exit.node,
  STATE: (exit) => exit.state,
  CONNECTIONS: (exit) => exit.connections,
  IN: (exit) => `${formatBytes(exit.rxBytesPerSecond)}/s`,
  OUT: (exit) => `${formatBytes(exit.txBytesPerSecond)}/s`,
  'LAST ERROR': (exit) => exit.lastError,
});

interface Flags {
  port?: number;
  http?: string;
  tls?: string;
  auth?: string;
  proxyProtocol?: boolean;
}

async function add(via: string, url: string, { http, tls, ...flags }: Flags, command: Command): Promise<void> {
  if (http && tls) command.error('error: give --http or --tls, not both. For both, add two tunnels.');
  const body = {
    ...flags,
    via,
    target: formatEndpoint(parseEndpoint(url)),
    protocol: http ? 'http' : tls ? 'tls' : 'tcp',
    hostname: http ?? tls,
  };
  const tunnel = await new Client(command).post<TunnelInfo>('tunnels', body, 10_000);
  console.log(`${tunnel.url} leads to ${tunnel.target} (id ${tunnel.id}).`);
}

export function addTunnels(program: Command): void {
  addShow(program, 'exits', 'list the nodes that SOCKS5 connections leave by', exits);
  addShow(program, 'tunnels', 'list the public tunnels that this node has asked for', tunnels);
  addShow(program, 'bindings', 'list what this node, as a gateway, holds for others', bindings);

  const tunnel = program.command('tunnel').description('add or remove a public tunnel');
  tunnel
    .command('add')
    .description('ask a gateway for a public port or host name, also after a restart')
    .argument('<gateway>')
    .argument('<target>', 'such as tcp://127.0.0.1:8080')
    .option('--port <n>', "this TCP port; by default, one of the gateway's choice", wholeNumber(1, 65_535))
    .option('--http <hostname>', 'a host name for HTTP and WebSocket')
    .option('--tls <hostname>', 'a host name for TLS, which the gateway does not decrypt')
    .option('--auth <user:password>', 'with --http: basic authentication')
    .option('--proxy-protocol', "tell the target each client's address in a PROXY header")
    .action(add);
  for (const [name, route, description] of [
    ['remove', 'tunnels', 'give a tunnel up, by id or URL'],
    ['evict', 'bindings', "on a gateway: free another node's binding, by id"],
  ] as const) {
    tunnel
      .command(name)
      .description(description)
      .argument('<id>')
      .action(async (id: string, _, command: Command) => {
        await new Client(command).delete(route, id);
        console.log(`Removed ${id}.`);
      });
  }
}
