import { configReader } from '../../src/config/config.js';
import { Layers } from '../../src/node/layers.js';
import { MeshNode } from '../../src/node/mesh-node.js';
import { silentLogger } from '../../src/runtime/log.js';
import { StateStore } from '../../src/store/state.js';
import { crypto, identityOf } from '../support/identities.js';
import { seeded } from '../support/seeded.js';
import { SimNetwork } from './network.js';
import { VirtualClock } from './virtual-clock.js';

const TODAY_MS = Date.UTC(2026, 0, 1);

/** Real nodes on a virtual clock and network. Each checks every signature itself. */
export class Simulation {
  clock = new VirtualClock();
  /** The running nodes by name: each a `MeshNode`, with its `layers`, `core` and `context` laid open. */
  nodes = new Map();
  #everStarted = [];
  #faults = [];

  constructor(seed = '') {
    this.random = seeded(`mesh ${seed}`);
    this.network = new SimNetwork(this.clock, this.random);
  }

  /** `key` names the identity, `wallMs` is what the node's wall clock shows at its start; the rest is config. */
  add(host, { key = host, wallMs, backend = crypto, ...settings } = {}) {
    const { clock } = this;
    const offsetMs = wallMs === undefined ? TODAY_MS : wallMs - clock.now();
    const config = configReader('.')({ name: host, listen: [`tcp://${host}`], ...settings }, []);
    const surroundings = {
      clock: {
        now: () => clock.now(),
        wallMs: () => clock.now() + offsetMs,
        after: clock.after.bind(clock),
        soon: clock.soon.bind(clock),
      },
      random: this.random,
      log: { ...silentLogger, error: ({ err }) => this.#faults.push(err) },
      crypto: backend,
      identity: identityOf(key),
    };
    const layers = new Layers(config, surroundings, this.network.transportFor(host), new StateStore());
    const node = Object.assign(new MeshNode(layers), { host, layers, core: layers.core, context: layers.core.context });
    node.started = layers.apply(config);
    this.nodes.set(host, node);
    this.#everStarted.push(node);
    return node;
  }

  /** `from` dials `to`. */
  link(from, to, { query = '', ...wire } = {}) {
    this.network.shape(from.host, to.host, wire);
    void from.addPeer(`tcp://${to.host}${query}`);
  }

  /** Builds and converges a mesh from chains such as `'a-b-c a-d-c'`. Returns the nodes by name. */
  async build(chains, settings = {}, wire = {}) {
    for (const chain of chains.split(' ')) {
      const nodes = chain
        .split('-')
        .map((host) => this.nodes.get(host) ?? this.add(host, { ...settings.all, ...settings[host] }));
      for (const [index, node] of nodes.slice(1).entries()) this.link(nodes[index], node, wire);
    }
    await this.converge();
    return Object.fromEntries(this.nodes);
  }

  /** Whether every node holds the latest announcement of every other, and knows it to be connected. */
  agree(nodes = [...this.nodes.values()]) {
    return nodes.every(({ core: { router } }) => {
      const connected = router.topology.connected();
      return nodes.every(
        ({
          core: {
            router: {
              topology: { self },
            },
          },
        }) => {
          const known = router.topology.get(self.address);
          return connected.has(known) && known.announcement.fingerprint === self.announcement.fingerprint;
        },
      );
    });
  }

  converge(withinMs = 10_000) {
    const linked = ({ core }) => {
      const { edges } = core.router.topology.self;
      const dialling = core.links.peers().some(({ state }) => state === 'connecting');
      return !dialling && edges.size === [...core.links.neighbours.all()].length;
    };
    return this.clock.until(() => [...this.nodes.values()].every(linked) && this.agree(), withinMs, 50);
  }

  /** The names along the route, such as `'b-c'`. */
  path(from, to) {
    const route = from.core.router.routeTo(to.context.identity.address);
    return route?.hops.map(({ node }) => node.announcement.name).join('-');
  }

  ping(from, to, options) {
    return this.clock.finish(from.ping(to.address, options));
  }

  /** As a killed process goes: its connections close, and it says nothing more. */
  kill(node) {
    this.nodes.delete(node.host);
    node.core.close();
  }

  /** Stops all nodes, and gives what they should not have left: faults in the log, frames and timers. */
  async close() {
    for (const node of this.#everStarted) node.core.close();
    await this.clock.run(60_000);
    for (const node of this.#everStarted) await this.clock.finish(node.close());
    const keepingFrames = this.#everStarted
      .filter(({ context }) => context.frames.outstanding !== 0)
      .map(({ host }) => host);
    return { faults: this.#faults, keepingFrames, timers: this.clock.pendingTimers };
  }
}
