import { hostname } from 'node:os';
import type { Config } from '../config/config.js';
import { nameFromHost } from '../identity/name.js';
import type { Surroundings } from '../link/context.js';
import type { Transport } from '../link/transport.js';
import { Friends } from '../service/friends.js';
import { Names } from '../service/names.js';
import type { StateStore } from '../store/state.js';
import { Core } from './core.js';
import { PeerBook } from './peer-book.js';

/** Everything that a node consists of, built from its config. Nothing listens or dials yet. */
export class Layers {
  readonly name: string;
  readonly startedAtMs: number;
  readonly core: Core;
  readonly friends: Friends;
  readonly names: Names;
  readonly peers: PeerBook;
  private readonly undo: (() => void | Promise<void>)[] = [];

  constructor(
    readonly config: Config,
    surroundings: Surroundings,
    transport: Transport,
    store: StateStore,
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
    this.checkAllowLists();
  }

  /** A name in an allow list may become a friend later, so it is no error; but it may as well be a slip. */
  checkAllowLists(): void {
    const { warnings } = this.core.context;
    const strangers = [...new Set(this.config.firewall.flatMap(({ allow }) => this.friends.strangersIn(allow)))];
    const advice = 'It lets nobody in until you run "meshnode friend add NAME ADDRESS".';
    if (strangers.length === 0) warnings.clear('UNKNOWN_FRIEND');
    else warnings.raise('UNKNOWN_FRIEND', `An allow list names no friend: ${strangers.join(', ')}. ${advice}`);
  }

  /** Steps run in reverse order, after the core has closed. */
  onClose(step: () => void | Promise<void>): void {
    this.undo.unshift(step);
  }

  async close(): Promise<void> {
    this.core.close();
    for (const step of this.undo.splice(0)) await step();
  }
}
