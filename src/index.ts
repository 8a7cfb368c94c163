export type {
  ConnectionInfo,
  ExposeOptions,
  ForwardInfo,
  ForwardOptions,
  LabelInfo,
  NodeInfo,
  PingResult,
  RouteInfo,
  ServiceInfo,
  SessionInfo,
  Status,
  TracerouteResult,
} from './admin/node-api.js';
export type { LinkOptions } from './config/peer-url.js';
export type { PeerInfo, PeerState } from './link/peer-info.js';
export { createNode, type NodeOptions } from './node/create-node.js';
export type { NodeEvents, RouteEvent, SessionEvent } from './node/events.js';
export type { ListenOptions, Service, StreamHandler } from './node/listen.js';
export type { MeshNode } from './node/mesh-node.js';
export type { TraceHop } from './router/traceroute.js';
export type { WaitOptions } from './runtime/deadline.js';
export { type ErrorCode, MeshError } from './runtime/error.js';
export type { Logger } from './runtime/log.js';
export type { Warning } from './runtime/warnings.js';
export type { DialOptions } from './service/caller.js';
export type { FriendInfo } from './service/friends.js';
export type { MeshStream } from './stream/mesh-stream.js';
