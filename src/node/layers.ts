import { hostname } from 'node:os';
import type { AdminGate } from '../admin/gate.js';
import type { Config } from '../config/config.js';
import { formatPeerUrl } from '../config/peer-url.js';
import { nameFromHost } from '../identity/name.js';
import type { Surroundings } from '../link/context.js';
import type { Transport } from '../link/transport.js';
import { MeshError } from '../runtime/error.js';
import { LogFeed } from '../runtime/log-feed.js';
import { Caller } from '../service/caller.js';
import { Friends } from '../service/friends.js';
import { Names } from '../service/names.js';
import { Providers } from '../service/providers.js';
import { Registry } from '../service/registry.js';
import type { StateStore } from '../store/state.js';
import { Streams } from '../stream/streams.js';
import { ENTRANCES, partsOf } from './config-parts.js';
import { Core } from './core.js';
import { createPuncher } from './discovery.js';
import { Edge } from './edge.js';
import { Gateways } from './gateways.js';
import { withJoinedSecret } from './joining.js';
import { Parts } from './parts.js';
import { PeerBook } from './peer-book.js';

const nameOf = (config: Config): string => config.name ?? nameFromHost(hostname());

/** Everything that a node consists of. Nothing listens or dials until a config is applied. */
export class Layers {
  readonly startedAtMs: number;
  readonly logs: LogFeed;
  readonly core: Core;
  readonly friends: Friends;
  readonly names: Names;
  readonly peers: PeerBook;
  readonly streams: Streams;
  readonly registry: Registry;
  readonly providers: Providers;
  readonly caller: Caller;
  readonly edge: Edge;
  readonly gateways: Gateways;
  /** The admin API stands above the node's own interface, so whoever builds that sets this. */
  admin: AdminGate | undefined;
  private readonly parts = new Parts();
  private applying: Promise<unknown> = Promise.resolve();
  private readonly drainSteps = new Set<() => void>();
  private readonly undo: (() => void | Promise<void>)[] = [];

  constructor(
    public config: Config,
    surroundings: Surroundings,
    transport: Transport,
    readonly store: StateStore,
  ) {
    this.startedAtMs = surroundings.clock.now();
    this.logs = new LogFeed(surroundings.log, surroundings.clock, config.logLevel);
    const settings = {
      name: this.name,
      secret: withJoinedSecret(config, store).network.secret,
      transit: config.transit,
      transport,
    };
    this.core = new Core({ ...surroundings, log: this.logs }, settings);
    const { context, router, closed, links, sessions } = this.core;
    this.core.block(config.block);
    this.friends = new Friends(config.friends, store);
    this.names = new Names({ context, router, closed, friends: this.friends, store });
    this.peers = new PeerBook(links, this.friends, this.names, store);
    this.streams = new Streams(sessions, config.streams, closed);
    this.registry = new Registry(context, this.friends);
    this.providers = new Providers(router, this.friends, () => this.config.network.secret !== undefined);
    const { streams, names, providers } = this;
    this.caller = new Caller({ context, router, closed, streams, names, providers, env: () => this.config.env });
    this.edge = new Edge(this);
    this.gateways = new Gateways(this);
    const puncher = createPuncher(this, transport);
    closed.addEventListener('abort', () => puncher.close());

    streams.onIncoming = (incoming) => this.registry.answer(incoming);
    for (const event of ['add', 'remove'] as const) {
      this.registry.on(event, () => {
        router.announce({ services: this.registry.advertised() });
        this.warnOfStrangers();
      });
    }
  }

  get name(): string {
    return nameOf(this.config);
  }

  /** Starts the node, and reloads it: both are the same step. If it fails, the node is as it was. */
  apply(config: Config): Promise<void> {
    const applied = this.applying.then(() => this.applyNow(withJoinedSecret(config, this.store)));
    this.applying = applied.catch(() => {});
    return applied;
  }

  /** Friends or allow lists have changed. A stream that would now be refused is cut. */
  reviewAccess(): void {
    for (const { stream } of this.streams.all()) this.registry.review(stream);
    this.gateways.review();
    this.warnOfStrangers();
  }

  /** Runs `step` when the node begins to close, before it waits for its streams. Returns what calls that off. */
  onDrain(step: () => void): () => void {
    this.drainSteps.add(step);
    return () => void this.drainSteps.delete(step);
  }

  /** Steps run in reverse order, after the core has closed. */
  onClose(step: () => void | Promise<void>): void {
    this.undo.unshift(step);
  }

  async close(drainMs: number): Promise<void> {
    this.parts.close(ENTRANCES);
    this.edge.forwards.close();
    for (const step of this.drainSteps) step();
    await this.streams.drain(drainMs);
    this.core.close();
    await this.applying;
    this.parts.close();
    this.edge.close();
    for (const step of this.undo.splice(0)) await step();
  }

  private async applyNow(config: Config): Promise<void> {
    const { core, edge } = this;
    if (this.streams.closing) throw new MeshError('CLOSED', 'The node is closed.');
    try {
      await this.parts.become(partsOf(this, config));
      this.config = config;
    } finally {
      // What was added at run time gives way to the config, and comes back when that no longer claims its place.
      await edge.restore();
    }
    this.logs.level = config.logLevel;
    this.streams.limits = config.streams;
    this.friends.configure(config.friends);
    core.configure({
      name: this.name,
      secret: config.network.secret,
      transit: config.transit,
      urls: config.publicUrls.map(formatPeerUrl),
    });
    core.block(config.block);
    if (!config.holePunching) core.links.dropFound(undefined, 'punched');
    this.peers.dialAll(config.peers);
    await this.gateways.restore();
    this.reviewAccess();
  }

  /** A name in an allow list may become a friend later, so it is no error; but it may as well be a slip. */
  private warnOfStrangers(): void {
    const { warnings } = this.core.context;
    const guarded = [...this.config.firewall, ...this.registry.offers];
    const strangers = [...new Set(guarded.flatMap(({ allow }) => this.friends.strangersIn(allow)))];
    const advice = 'It lets nobody in until you run "meshnode friend add NAME ADDRESS".';
    if (strangers.length === 0) warnings.clear('UNKNOWN_FRIEND');
    else warnings.raise('UNKNOWN_FRIEND', `An allow list names no friend: ${strangers.join(', ')}. ${advice}`);
  }
}
