import { resolve } from 'node:path';
import type { ExposeOptions, ForwardOptions } from '../admin/node-api.js';
import { configReader } from '../config/config.js';
import { readArgument } from '../config/readers.js';
import { type Logger, silentLogger } from '../runtime/log.js';
import type { MeshNode } from './mesh-node.js';
import { startNode } from './start.js';

/** The keys of `config.yaml`, and two of the library's own. */
export interface NodeOptions {
  /** Where the key and what is added at run time are kept. Without it, nothing is, and the address is new each time. */
  dir?: string;
  /** A pino logger, or anything with its four methods. Without one the node is silent. */
  log?: Logger;
  name?: string;
  listen?: string[];
  peers?: string[];
  admin?: string | false;
  network?: { secret?: string; secretFile?: string };
  transit?: boolean;
  friends?: Record<string, string>;
  tun?: boolean | { name?: string; mtu?: number };
  firewall?: { protocol: 'tcp' | 'udp' | 'any'; port?: number | string; allow: string[] }[];
  env?: string;
  services?: Record<string, ExposeOptions & { target: string }>;
  forwards?: (ForwardOptions & { listen: string; to: string })[];
  socks?: string | { listen?: string; user?: string; password?: string };
  dns?: string;
  streams?: { maxPerNode?: number; backlog?: number };
}

/** Starts a node in this process. It opens no listener and no admin port unless asked. */
export async function createNode({ dir, log = silentLogger, ...settings }: NodeOptions = {}): Promise<MeshNode> {
  const config = readArgument(configReader(process.cwd()), settings, 'INVALID_CONFIG');
  return (await startNode(config, dir && resolve(dir), log)).node;
}
