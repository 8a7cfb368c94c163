/** The slice of a node that the admin API serves, and the shapes in which it is shown. */

import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { TunnelProtocol } from '../config/gateways.js';
import type { Strategy } from '../config/services.js';
import type { ExitInfo } from '../gateway/exit/pool.js';
import type { PeerInfo } from '../link/peer-info.js';
import type { Client } from '../messaging/calls/index.js';
import type { TopicHandler } from '../messaging/topics/inbox.js';
import type { PublishOptions, SubscribeOptions, Subscription } from '../messaging/topics/options.js';
import type { PublishResult } from '../messaging/topics/publisher.js';
import type { TraceHop } from '../router/traceroute.js';
import type { WaitOptions } from '../runtime/deadline.js';
import type { Warning } from '../runtime/warnings.js';
import type { DialOptions } from '../service/caller.js';
import type { FriendInfo } from '../service/friends.js';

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

export interface ExposeOptions {
  /** Friends' names, addresses, `friends` or `anyone`. */
  allow: string[];
  port?: number;
  /** Callers must give it. */
  token?: string;
  advertise?: boolean;
  env?: string;
}

export interface ForwardOptions {
  token?: string;
  /** For a bare service name. `hash` goes by the client's address. */
  strategy?: Strategy;
  env?: string;
}

/** For `down`, the route as it last was. */
export interface RouteEvent extends RouteInfo {
  state: 'up' | 'changed' | 'down';
}

export interface SessionEvent {
  address: string;
  name: string | null;
  state: 'up' | 'down';
}

export interface NodeEvents {
  /** A link came up or went down, or a dial failed for a new reason. */
  peer: [PeerInfo];
  /** A node became reachable or unreachable, or its path or cost changed. */
  route: [RouteEvent];
  session: [SessionEvent];
  /** A stream was accepted, or has ended. */
  connection: [ConnectionInfo & { state: 'open' | 'closed' }];
  /** Something changed in the known nodes, their links or their services. */
  topology: [];
  warnings: [{ warnings: Warning[] }];
  close: [];
}

/** One link that both its ends announce. `labelA` and `costA` are what `a` calls it and charges for it. */
export interface LinkInfo {
  a: string;
  b: string;
  labelA: number;
  labelB: number;
  costA: number;
  costB: number;
}

export interface TopologyInfo {
  nodes: NodeInfo[];
  links: LinkInfo[];
}

export interface InviteInfo {
  /** A secret, in a closed network or with an `obfs://` URL. */
  invite: string;
  /** Where it leads, without options. */
  urls: string[];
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

export interface DemoControl {
  nodes(): { name: string; address: string; up: boolean }[];
  set(name: string, up: boolean): Promise<void>;
}

export interface NodeApi extends Pick<EventEmitter<NodeEvents>, 'on' | 'off'> {
  topology(): TopologyInfo;
  resetConnection(id: string): Promise<void>;
  reload(): Promise<void>;
  exits(): ExitInfo[];
  tunnels(): TunnelInfo[];
  addTunnel(options: TunnelOptions): Promise<TunnelInfo>;
  removeTunnel(tunnel: string): Promise<void>;
  bindings(): BindingInfo[];
  removeBinding(id: string): Promise<void>;
  /** @internal A connection to another node's admin API. */
  dialAdmin(node: string): Promise<Duplex>;
  invite(urls?: string[]): InviteInfo;
  services(): ServiceInfo[];
  expose(name: string, target: string, options: ExposeOptions): Promise<ServiceInfo>;
  unexpose(name: string): Promise<void>;
  forwards(): ForwardInfo[];
  forward(listen: string, to: string, options?: ForwardOptions): Promise<ForwardInfo>;
  unforward(forward: string): Promise<void>;
  connections(): ConnectionInfo[];
  dial(target: string, options?: DialOptions): Promise<Duplex>;
  connect(target: string, options?: DialOptions): Promise<Client>;
  publish(topic: string, value: unknown, options?: PublishOptions): Promise<PublishResult>;
  subscribe(topic: string, options: SubscribeOptions, handler: TopicHandler): Promise<Subscription>;
  status(): Status;
  peers(): PeerInfo[];
  addPeer(url: string): Promise<PeerInfo>;
  removePeer(peer: string): Promise<void>;
  routes(): RouteInfo[];
  nodes(): NodeInfo[];
  labels(): LabelInfo[];
  sessions(): SessionInfo[];
  friends(): FriendInfo[];
  addFriend(name: string, address: string): Promise<FriendInfo>;
  removeFriend(name: string): Promise<void>;
  ping(node: string, options?: WaitOptions): Promise<PingResult>;
  traceroute(node: string, options?: WaitOptions): Promise<TracerouteResult>;
  close(): Promise<void>;
}
