/** The node and the mesh around it, as the API and the library show them. */

import type { TraceHop } from '../router/traceroute.js';
import type { Warning } from '../runtime/warnings.js';

export interface Status {
  name: string;
  address: string;
  publicKey: string;
  version: string;
  /** With their real ports, ready to dial. */
  listen: string[];
  crypto: 'native' | 'portable';
  /** `closed`: only nodes with the secret can join. */
  network: 'open' | 'closed';
  transit: boolean;
  /** The TUN interface's name. */
  tun: string | null;
  /** Where the SOCKS5 and DNS servers listen, with their real ports. */
  socks: string | null;
  dns: string | null;
  uptimeMs: number;
  peerCount: number;
  routeCount: number;
  sessionCount: number;
  streamCount: number;
  /** It runs under `meshnode demo`. */
  demo: boolean;
  /** What was thrown away, by reason. */
  drops: Record<string, number>;
  warnings: Warning[];
}

export interface RouteInfo {
  destination: string;
  name: string | null;
  nextHop: string;
  hops: number;
  cost: number;
  /** From the next hop to the destination. */
  path: string[];
  /** One for each address in `path`: what the node before calls the link to it. */
  labels: number[];
  maxFrameBytes: number;
}

/** For `down`, the route as it last was. */
export interface RouteEvent extends RouteInfo {
  state: 'up' | 'changed' | 'down';
}

export interface NodeInfo {
  address: string;
  name: string | null;
  publicKey: string;
  self: boolean;
  friend: boolean;
  reachable: boolean;
  transit: boolean;
  /** Its links that both ends announce. */
  links: number;
}

/** One link that both its ends announce. `labelA` and `costA` are what `a` calls it and charges for it. */
export interface TopologyLink {
  a: string;
  b: string;
  labelA: number;
  labelB: number;
  costA: number;
  costB: number;
}

export interface TopologyInfo {
  nodes: NodeInfo[];
  links: TopologyLink[];
}

export interface LabelInfo {
  label: number;
  address: string;
  name: string | null;
  url: string;
  cost: number;
}

export interface SessionInfo {
  address: string;
  name: string | null;
  state: 'up' | 'connecting' | 'idle';
  path: 'direct' | 'relayed' | 'none';
  /** The first relay, by name or address. */
  via: string | null;
  ageMs: number;
  /** The first, and one more for each rekeying. */
  handshakes: number;
  /** The percentage of the other end's recent frames that arrived. */
  receiveRate: number | null;
  rxBytes: number;
  txBytes: number;
}

export interface SessionEvent {
  address: string;
  name: string | null;
  state: 'up' | 'down';
}

export interface PingResult {
  address: string;
  name: string | null;
  hops: number;
  rttMs: number;
}

export interface TracerouteResult {
  address: string;
  name: string | null;
  reached: boolean;
  hops: TraceHop[];
}

export interface InviteInfo {
  /** A secret, in a closed network or with an `obfs://` URL. */
  invite: string;
  /** Where it leads, without options. */
  urls: string[];
}
