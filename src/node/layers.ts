import { hostname } from 'node:os';
import type { Config } from '../config/config.js';
import { nameFromHost } from '../identity/name.js';
import type { Surroundings } from '../link/context.js';
import type { Transport } from '../link/transport.js';
import { Caller } from '../service/caller.js';
import { Friends } from '../service/friends.js';
import { Names } from '../service/names.js';
import { Providers } from '../service/providers.js';
import { Registry } from '../service/registry.js';
import type { StateStore } from '../store/state.js';
import { Streams } from '../stream/streams.js';
import { Core } from './core.js';
import { Edge } from './edge.js';
import { PeerBook } from './peer-book.js';

/** Everything that a node consists of, built from its config. Nothing listens or dials yet. */
export class Layers {
  readonly name: string;
  readonly startedAtMs: number;
  readonly core: Core;
  readonly friends: Friends;
  readonly names: Names;
  readonly peers: PeerBook;
  readonly streams: Streams;
  readonly registry: Registry;
  readonly providers: Providers;
  readonly caller: Caller;
  readonly edge: Edge;
  private readonly undo: (() => void | Promise<void>)[] = [];

  constructor(
    readonly config: Config,
    surroundings: Surroundings,
    transport: Transport,
    readonly store: StateStore,
  ) {
    this.name = config.name ?? nameFromHost(hostname());
    this.startedAtMs = surroundings.clock.now();
    this.core = new Core(surroundings, {
      name: this.name,
      secret: config.network.secret,
      transit: config.transit,
      transport,
    });
    const { context, router, closed, links } = this.core;
    this.friends = new Friends(config.friends, store);
    this.names = new Names({ context, router, closed, friends: this.friends, store });
    this.peers = new PeerBook(links, this.friends, store);
    this.streams = new Streams(this.core.sessions, config.streams, closed);
    this.registry = new Registry(context, this.friends);
    this.providers = new Providers(router, this.friends, config.network.secret !== undefined);
    const { streams, names, providers } = this;
    this.caller = new Caller({ context, router, closed, streams, names, providers, env: () => this.config.env });
    this.edge = new Edge(this);

    streams.onIncoming = (incoming) => this.registry.answer(incoming);
    for (const event of ['add', 'remove'] as const) {
      this.registry.on(event, () => {
        router.announce({ services: this.registry.advertised() });
        this.checkAllowLists();
      });
    }
    this.checkAllowLists();
  }

  /** A name in an allow list may become a friend later, so it is no error; but it may as well be a slip. */
  checkAllowLists(): void {
    const { warnings } = this.core.context;
    const guarded = [...this.config.firewall, ...this.registry.offers];
    const strangers = [...new Set(guarded.flatMap(({ allow }) => this.friends.strangersIn(allow)))];
    const advice = 'It lets nobody in until you run "meshnode friend add NAME ADDRESS".';
    if (strangers.length === 0) warnings.clear('UNKNOWN_FRIEND');
    else warnings.raise('UNKNOWN_FRIEND', `An allow list names no friend: ${strangers.join(', ')}. ${advice}`);
  }

  /** Steps run in reverse order, after the core has closed. */
  onClose(step: () => void | Promise<void>): void {
    this.undo.unshift(step);
  }

  async close(drainMs: number): Promise<void> {
    this.edge.stop();
    await this.streams.drain(drainMs);
    this.core.close();
    this.edge.close();
    for (const step of this.undo.splice(0)) await step();
  }
}
