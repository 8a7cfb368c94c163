import type { EventEmitter } from 'node:events';
import type { RouteEvent, RouteInfo, SessionEvent } from '../admin/mesh-shapes.js';
import type { NodeEvents } from '../admin/node-api.js';
import type { Session } from '../session/session.js';
import type { Layers } from './layers.js';
import { describeConnection } from './service-views.js';
import { routesOf } from './views.js';

/** Tells of what the layers do, from a clean stack, so that a listener can neither break nor re-enter them. */
export function relayEvents({ core, peers, names }: Layers, out: EventEmitter<NodeEvents>): void {
  core.links.on('peer', (peer) => queueMicrotask(() => out.emit('peer', peers.named(peer))));

  core.router.on('change', () => queueMicrotask(() => out.emit('topology')));
  const { warnings } = core.context;
  warnings.onChange = () => queueMicrotask(() => out.emit('warnings', { warnings: warnings.list() }));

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

/** Likewise, a stream costs no event unless somebody listens. */
export function relayConnectionEvents(layers: Layers, out: EventEmitter<NodeEvents>): void {
  (out as EventEmitter).on('newListener', (event) => {
    if (event !== 'connection') return;
    layers.streams.onChange = (open, state) => {
      if (out.listenerCount('connection') === 0) layers.streams.onChange = undefined;
      else queueMicrotask(() => out.emit('connection', { ...describeConnection(layers, open), state }));
    };
  });
}
