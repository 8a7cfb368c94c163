/** What the admin API sends. */
import type * as Api from '../../src/admin/node-api.js';

export type {
  ConnectionInfo,
  ForwardInfo,
  LabelInfo,
  NodeInfo,
  PingResult,
  RouteInfo,
  ServiceInfo,
  TracerouteResult,
} from '../../src/admin/node-api.js';
export type { PeerInfo } from '../../src/link/peer-info.js';
export type { FriendInfo } from '../../src/service/friends.js';

export type Status = Api.Status & { demo?: boolean };
export type SessionInfo = Api.SessionInfo & { path?: 'direct' | 'relayed' };

export interface Failure {
  code: string;
  message: string;
}

export interface TopologyLink {
  a: string;
  b: string;
  labelA: number;
  labelB: number;
  costA: number;
  costB: number;
}

export interface Topology {
  nodes: Api.NodeInfo[];
  links: TopologyLink[];
}

export interface Rates {
  rxBytesPerSecond: number;
  txBytesPerSecond: number;
}

export interface Bandwidth extends Rates {
  peers: (Rates & { id: string; rttMs: number | null })[];
}

export interface DemoNode {
  name: string;
  address: string;
  up: boolean;
}
