/** Services, forwards, streams and tunnels, as the API and the library take and show them. */

import type { TunnelProtocol } from '../config/gateways.js';
import type { Strategy } from '../config/services.js';

export interface ExposeOptions {
  /** Friends' names, addresses, `friends` or `anyone`. */
  allow: string[];
  port?: number;
  /** Callers must give it. */
  token?: string;
  advertise?: boolean;
  env?: string;
}

export interface ServiceInfo {
  name: string | null;
  port: number | null;
  protocol: string;
  env: string | null;
  /** The node that offers it. */
  address: string;
  node: string | null;
  /** `program`: by `listen`. `mesh`: another node advertises it. */
  source: 'config' | 'state' | 'program' | 'mesh';
  target: string | null;
  allow: string[] | null;
  advertised: boolean;
  /** Whether its bare name may lead to that node. */
  trusted: boolean;
}

export interface ForwardOptions {
  token?: string;
  /** For a bare service name. `hash` goes by the client's address. */
  strategy?: Strategy;
  env?: string;
}

export interface ForwardInfo {
  id: string;
  /** With its real port. */
  listen: string;
  to: string;
  source: 'config' | 'state';
  /** Why a remembered forward is not listening. */
  error: string | null;
}

export interface ConnectionInfo {
  id: string;
  address: string;
  name: string | null;
  direction: 'in' | 'out';
  service: string;
  /** Through an exit: where it leads. Through a tunnel: the public URL. */
  target: string | null;
  rxBytes: number;
  txBytes: number;
  /** Since the list was last asked for. */
  rxBytesPerSecond: number;
  txBytesPerSecond: number;
}

export interface TunnelOptions {
  /** The gateway. */
  via: string;
  target: string;
  protocol?: TunnelProtocol;
  /** For `tcp`. Without it, the gateway picks one. */
  port?: number;
  /** For `http` and `tls`. */
  hostname?: string;
  /** For `http`: "user:password". */
  auth?: string;
  proxyProtocol?: boolean;
}

export interface TunnelInfo {
  id: string;
  via: string;
  protocol: TunnelProtocol;
  target: string;
  state: 'up' | 'connecting' | 'down';
  url: string | null;
  error: string | null;
  source: 'config' | 'state';
}

export interface BindingInfo {
  id: string;
  url: string;
  /** Its owner. */
  address: string;
  name: string | null;
  present: boolean;
  auth: boolean;
}
