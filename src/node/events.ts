import type { EventEmitter } from 'node:events';
import type { RouteInfo } from '../admin/node-api.js';
import type { PeerInfo } from '../link/peer-info.js';
import type { Session } from '../session/session.js';
import type { Layers } from './layers.js';
import { routesOf } from './views.js';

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
  close: [];
}

/** Tells of what the layers do, from a clean stack, so that a listener can neither break nor re-enter them. */
export function relayEvents({ core, peers, names }: Layers, out: EventEmitter<NodeEvents>): void {
  core.links.on('peer', (peer) => queueMicrotask(() => out.emit('peer', peers.named(peer))));

  const tell = ({ address }: Session, state: SessionEvent['state']) =>
    queueMicrotask(() => out.emit('session', { address: address.toString(), name: names.nameOf(address), state }));
  core.sessions.on('keyed', (session) => session.handshakes === 1 && tell(session, 'up'));
  core.sessions.on('closed', (session) => session.handshakes > 0 && tell(session, 'down'));
  core.sessions.on('restarted', (session) => {
    tell(session, 'down');
    tell(session, 'up');
  });
}

/** Comparing all routes is dear in a large mesh, so it happens only while somebody listens. */
export function relayRouteEvents(layers: Layers, out: EventEmitter<NodeEvents>): void {
  const snapshot = () => new Map(routesOf(layers).map((route) => [route.destination, route]));
  const shapeOf = ({ cost, path, labels }: RouteInfo) => `${cost} ${path} ${labels}`;
  let known = new Map<string, RouteInfo>();
  (out as EventEmitter).on('newListener', (event) => {
    if (event === 'route' && out.listenerCount('route') === 0) known = snapshot();
  });
  layers.core.router.on('change', () => {
    const before = known;
    known = out.listenerCount('route') > 0 ? snapshot() : new Map();
    if (out.listenerCount('route') === 0) return;
    const tell = (route: RouteInfo, state: RouteEvent['state']) =>
      queueMicrotask(() => out.emit('route', { ...route, state }));
    for (const [destination, route] of before) if (!known.has(destination)) tell(route, 'down');
    for (const [destination, route] of known) {
      const old = before.get(destination);
      if (!old || shapeOf(old) !== shapeOf(route)) tell(route, old ? 'changed' : 'up');
    }
  });
}
