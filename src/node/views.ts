/** What the layers hold, in the shapes that the API and the library show. */

import type { LabelInfo, NodeInfo, RouteInfo, SessionInfo, Status, TopologyInfo } from '../admin/mesh-shapes.js';
import type { Address } from '../identity/address.js';
import { VERSION } from '../runtime/version.js';
import type { Layers } from './layers.js';
import { dialableUrls } from './network-watch.js';

export function statusOf({ core, config, name, edge, streams, startedAtMs }: Layers, demo: boolean): Status {
  const { identity, crypto, clock, drops, warnings } = core.context;
  const { router } = core;
  return {
    name,
    address: identity.address.toString(),
    publicKey: identity.publicKey.toString('hex'),
    version: VERSION,
    listen: core.links.boundUrls.flatMap(dialableUrls),
    crypto: crypto.name,
    network: config.network.secret ? 'closed' : 'open',
    transit: config.transit,
    tun: config.tun?.name ?? null,
    ...edge.places,
    uptimeMs: Math.round(clock.now() - startedAtMs),
    peerCount: [...core.links.neighbours.all()].length,
    routeCount: [...router.topology.all()].filter(({ address }) => router.routeTo(address)).length,
    sessionCount: [...core.sessions.all()].length,
    streamCount: streams.count,
    demo,
    drops: { ...drops.counts },
    warnings: warnings.list(),
  };
}

export function routesOf({ core: { router }, names }: Layers): RouteInfo[] {
  const routes = [...router.topology.all()].flatMap(({ address }) => {
    const route = router.routeTo(address);
    if (!route) return [];
    const path = route.hops.map(({ node }) => node.address.toString());
    const destination = address.toString();
    return {
      destination,
      name: names.nameOf(address),
      nextHop: path[0] ?? destination,
      hops: path.length,
      cost: route.cost,
      path,
      labels: route.hops.map(({ label }) => label),
      maxFrameBytes: route.maxFrameBytes,
    };
  });
  return routes.sort((a, b) => a.cost - b.cost || (a.destination < b.destination ? -1 : 1));
}

export function nodesOf({ core: { router }, names, friends }: Layers): NodeInfo[] {
  return [...router.topology.all()].map((node) => ({
    address: node.address.toString(),
    name: names.nameOf(node.address),
    publicKey: Buffer.from(node.announcement.publicKey).toString('hex'),
    self: node === router.topology.self,
    friend: friends.nameOf(node.address) !== undefined,
    reachable: node === router.topology.self || router.routeTo(node.address) !== undefined,
    transit: node.announcement.transit,
    links: [...node.edges.values()].filter(({ twin }) => twin).length,
  }));
}

export function topologyOf(layers: Layers): TopologyInfo {
  const edges = [...layers.core.router.topology.all()].flatMap((node) => [...node.edges.values()]);
  const links = edges.flatMap(({ from, claim, twin, suspended }) => {
    if (!twin || from.key > twin.from.key || suspended || twin.suspended) return [];
    const [a, b] = [from.address.toString(), twin.from.address.toString()];
    return { a, b, labelA: claim.label, labelB: twin.claim.label, costA: claim.cost, costB: twin.claim.cost };
  });
  return { nodes: nodesOf(layers), links };
}

export function labelsOf({ core, names }: Layers): LabelInfo[] {
  return core.fabric.labels.all().map(({ label, address, name, active }) => ({
    label,
    address: address.toString(),
    name: names.nameOf(address) ?? name ?? null,
    url: active.url,
    cost: active.cost,
  }));
}

export function sessionsOf({ core, names }: Layers): SessionInfo[] {
  const wayTo = (address: Address): Pick<SessionInfo, 'path' | 'via'> => {
    const [first, second] = core.router.routeTo(address)?.hops ?? [];
    if (!first || !second) return { path: first ? 'direct' : 'none', via: null };
    return { path: 'relayed', via: names.nameOf(first.node.address) ?? first.node.address.toString() };
  };
  return [...core.sessions.all()].map((session) => ({
    ...wayTo(session.address),
    address: session.address.toString(),
    name: names.nameOf(session.address),
    state: session.isReady ? 'up' : session.negotiator.isBusy ? 'connecting' : 'idle',
    ageMs: Math.round(core.context.clock.now() - session.openedAtMs),
    handshakes: session.handshakes,
    receiveRate: session.ring.current?.cipher.receiveRate ?? null,
    rxBytes: session.rxBytes,
    txBytes: session.txBytes,
  }));
}
