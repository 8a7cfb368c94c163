import { EventEmitter } from 'node:events';
import type { Agent, AgentOptions } from 'node:http';
import type { Duplex } from 'node:stream';
import type * as Api from '../admin/node-api.js';
import { checkLinkOptions, type LinkOptions } from '../config/peer-url.js';
import { readArgument } from '../config/readers.js';
import { exposureReader, forwardReader } from '../config/services.js';
import { formatTarget, parseServiceName, parseTarget } from '../config/target.js';
import { offerOf } from '../gateway/expose.js';
import { connectionHandlerOf, type HttpApplication, MeshAgent } from '../gateway/http.js';
import { Address } from '../identity/address.js';
import { parseFriendName } from '../identity/name.js';
import { type PeerInfo, roundMs } from '../link/peer-info.js';
import { DuplexConnection } from '../link/transports/duplex.js';
import type { WaitOptions } from '../runtime/deadline.js';
import { MeshError } from '../runtime/error.js';
import { CONTROL, STREAM } from '../runtime/limits.js';
import { checkDialOptions, type DialOptions } from '../service/caller.js';
import type { FriendInfo } from '../service/friends.js';
import type { AdminAccess } from '../store/admin-file.js';
import type { MeshStream } from '../stream/mesh-stream.js';
import { type NodeEvents, relayEvents, relayRouteEvents } from './events.js';
import type { Layers } from './layers.js';
import { type ListenOptions, listen, type Service, type StreamHandler } from './listen.js';
import { connectionsOf, describeForward, describeOffer, servicesOf } from './service-views.js';
import { labelsOf, nodesOf, routesOf, sessionsOf, statusOf } from './views.js';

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
    relayEvents(layers, this);
    relayRouteEvents(layers, this);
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

  /** Offers a service, by name or by virtual port, and calls `handler` with each stream that is let in. */
  async listen(service: string | number, options: ListenOptions, handler: StreamHandler): Promise<Service> {
    return listen(this.#open, service, options, handler);
  }

  /** Opens a stream to `node:service`, `node:port`, `[address]:service` or any trusted provider of a bare `service`. */
  async dial(target: string, options: DialOptions = {}): Promise<MeshStream> {
    return this.#open.caller.dial(parseTarget(target), checkDialOptions(options));
  }

  /** Serves a Node HTTP server or a Fastify instance on the mesh. */
  async serveHttp(service: string | number, options: ListenOptions, application: HttpApplication): Promise<Service> {
    return this.listen(service, options, await connectionHandlerOf(application));
  }

  /** For `node:http`. A URL's host is the node and its port the virtual port, unless `target` says where all go. */
  httpAgent({ target, dial, ...options }: AgentOptions & { target?: string; dial?: DialOptions } = {}): Agent {
    return new MeshAgent((node, service) => this.dial(target ?? formatTarget({ node, service }), dial), options);
  }

  services(): Api.ServiceInfo[] {
    return servicesOf(this.#layers);
  }

  /** Offers an ordinary program's socket as a service. With `dir`, it is remembered. */
  async expose(name: string, target: string, options: Api.ExposeOptions): Promise<Api.ServiceInfo> {
    const exposure = readArgument(exposureReader('.'), { ...options, target }, 'INVALID_ARGUMENT');
    const { spec } = await this.#open.edge.exposures.add([parseServiceName(name), exposure]);
    return describeOffer(this.#layers, offerOf(...spec));
  }

  async unexpose(name: string): Promise<void> {
    this.#open.edge.exposures.remove(parseServiceName(name));
  }

  forwards(): Api.ForwardInfo[] {
    return this.#layers.edge.forwards.all().map(describeForward);
  }

  /** Makes a local socket lead to a target. With `dir`, it is remembered. */
  async forward(listen: string, to: string, options: Api.ForwardOptions = {}): Promise<Api.ForwardInfo> {
    const forward = readArgument(forwardReader('.'), { ...options, listen, to }, 'INVALID_ARGUMENT');
    return describeForward(await this.#open.edge.forwards.add(forward));
  }

  /** By its id, or by where it listens. */
  async unforward(forward: string): Promise<void> {
    this.#open.edge.removeForward(forward);
  }

  connections(): Api.ConnectionInfo[] {
    return connectionsOf(this.#layers);
  }

  /** Gives open streams `timeoutMs` to finish, and resets the rest. Afterwards nothing of the node keeps the process alive. */
  close({ timeoutMs = STREAM.drainMs }: { timeoutMs?: number } = {}): Promise<void> {
    this.#closing ??= this.#layers.close(timeoutMs).then(() => void this.emit('close'));
    return this.#closing;
  }

  get #open(): Layers {
    if (this.#closing || this.#layers.core.closed.aborted) throw new MeshError('CLOSED', 'The node is closed.');
    return this.#layers;
  }

  async #reach(node: string, { signal, timeoutMs = CONTROL.replyTimeoutMs }: WaitOptions) {
    const { names } = this.#layers;
    const { address, route } = await names.reach(node, { signal, timeoutMs });
    return { address, route, shown: { address: address.toString(), name: names.nameOf(address) } };
  }
}
