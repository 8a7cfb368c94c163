import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type * as Api from '../admin/node-api.js';
import { checkLinkOptions, type LinkOptions } from '../config/peer-url.js';
import { Address } from '../identity/address.js';
import { parseFriendName } from '../identity/name.js';
import { type PeerInfo, roundMs } from '../link/peer-info.js';
import { DuplexConnection } from '../link/transports/duplex.js';
import type { WaitOptions } from '../runtime/deadline.js';
import { CONTROL } from '../runtime/limits.js';
import type { FriendInfo } from '../service/friends.js';
import type { AdminAccess } from '../store/admin-file.js';
import type { Layers } from './layers.js';
import { labelsOf, nodesOf, routesOf, sessionsOf, statusOf } from './views.js';

export interface NodeEvents {
  /** A link came up or went down, or a dial failed for a new reason. */
  peer: [PeerInfo];
  close: [];
}

/** A running node, as `createNode` gives it. */
export class MeshNode extends EventEmitter<NodeEvents> implements Api.NodeApi {
  readonly name: string;
  readonly address: string;
  /** In hex. Others pin it with `?key=`. */
  readonly publicKey: string;
  /** Where the admin API answers, if it was asked for. */
  admin: AdminAccess | undefined;
  readonly #layers: Layers;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(layers: Layers) {
    super();
    const { identity } = layers.core.context;
    this.#layers = layers;
    this.name = layers.name;
    this.address = identity.address.toString();
    this.publicKey = identity.publicKey.toString('hex');
    // From a clean stack, so that a listener can neither break the layer that reports nor re-enter it.
    layers.core.links.on('peer', (peer) => queueMicrotask(() => this.emit('peer', layers.peers.named(peer))));
  }

  /** With their real ports, ready to dial. */
  get listenUrls(): string[] {
    return this.status().listen;
  }

  status(): Api.Status {
    return statusOf(this.#layers);
  }

  peers(): PeerInfo[] {
    return this.#layers.peers.list();
  }

  routes(): Api.RouteInfo[] {
    return routesOf(this.#layers);
  }

  nodes(): Api.NodeInfo[] {
    return nodesOf(this.#layers);
  }

  labels(): Api.LabelInfo[] {
    return labelsOf(this.#layers);
  }

  sessions(): Api.SessionInfo[] {
    return sessionsOf(this.#layers);
  }

  friends(): FriendInfo[] {
    return this.#layers.friends.list();
  }

  /** Resolves once the peer is remembered. The node dials it from then on; the `peer` event tells how that goes. */
  async addPeer(url: string): Promise<PeerInfo> {
    return this.#open.peers.add(url);
  }

  /** By id, URL, address or name. */
  async removePeer(peer: string): Promise<void> {
    this.#open.peers.remove(peer);
  }

  /**
   * Runs a link over any stream of bytes whose other end is attached to a node too, or is a node's `tcp://` link.
   * Resolves when the link is up. The promise may be ignored: a failure is also logged.
   */
  attach(stream: Duplex, options: LinkOptions = {}): Promise<PeerInfo> {
    const linked = this.#open.core.links.attach(new DuplexConnection(stream, 'attached:'), checkLinkOptions(options));
    linked.catch(() => {});
    return linked;
  }

  async addFriend(name: string, address: string): Promise<FriendInfo> {
    const friend = this.#open.friends.add(parseFriendName(name), Address.parse(address));
    this.#layers.checkAllowLists();
    return friend;
  }

  async removeFriend(name: string): Promise<void> {
    this.#open.friends.remove(parseFriendName(name));
    this.#layers.checkAllowLists();
  }

  /** One encrypted echo. It waits for a route first; `timeoutMs`, 5 s by default, holds for each of the two. */
  async ping(node: string, options: WaitOptions = {}): Promise<Api.PingResult> {
    const { address, route, shown } = await this.#reach(node, options);
    const rttMs = route ? await this.#layers.core.ping.run(address, options) : 0;
    return { ...shown, hops: route?.hops.length ?? 0, rttMs: roundMs(rttMs) };
  }

  async traceroute(node: string, options: WaitOptions = {}): Promise<Api.TracerouteResult> {
    const { core, names } = this.#layers;
    const { route, shown } = await this.#reach(node, options);
    const found = route ? await core.traceroute.run(route, options) : [];
    const hops = found.map((hop) => ({ ...hop, name: names.nameOf(Address.parse(hop.address)) }));
    return { ...shown, reached: hops.at(-1)?.rttMs !== null, hops };
  }

  /** Afterwards nothing of the node keeps the process alive. */
  close(): Promise<void> {
    this.#closing ??= this.#layers.close().then(() => void this.emit('close'));
    return this.#closing;
  }

  get #open(): Layers {
    this.#layers.core.closed.throwIfAborted();
    return this.#layers;
  }

  async #reach(node: string, { signal, timeoutMs = CONTROL.replyTimeoutMs }: WaitOptions) {
    const { names } = this.#layers;
    const { address, route } = await names.reach(node, { signal, timeoutMs });
    return { address, route, shown: { address: address.toString(), name: names.nameOf(address) } };
  }
}
