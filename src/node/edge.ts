import { createHash } from 'node:crypto';
import { formatEndpoint, parseEndpoint } from '../config/endpoint.js';
import { formatHostPort, type HostPort } from '../config/host-port.js';
import type { Exposure, Forward } from '../config/services.js';
import type { SocksSettings } from '../config/socks.js';
import { formatTarget } from '../config/target.js';
import { offerOf } from '../gateway/expose.js';
import { startForward } from '../gateway/forward.js';
import { Address } from '../identity/address.js';
import { normalName } from '../identity/name.js';
import { MeshError, messageOf } from '../runtime/error.js';
import { CONTROL } from '../runtime/limits.js';
import { TokenBucket } from '../runtime/token-bucket.js';
import type { Layers } from './layers.js';
import { Roster } from './roster.js';

export const forwardId = ({ listen }: Forward): string =>
  createHash('sha256').update(formatEndpoint(listen)).digest('hex').slice(0, 8);

interface Server {
  readonly place: HostPort;
  stop?(): void;
  close(): void;
}

/** Where ordinary programs meet the mesh without root: exposed services, forwards, SOCKS5 and DNS. */
export class Edge {
  readonly exposures: Roster<[name: string, Exposure]>;
  readonly forwards: Roster<Forward>;
  private socks: Server | undefined;
  private dns: Server | undefined;
  private readonly logBudget = new TokenBucket({ perSecond: 1, burst: 10 });

  constructor(private readonly layers: Layers) {
    const { store, registry, core } = layers;
    this.exposures = new Roster(
      {
        noun: 'service',
        keyOf: ([name]) => name,
        start: (spec) => ({
          spec,
          stop: registry.add(offerOf(spec[0], { ...spec[1], env: spec[1].env ?? layers.config.env })),
        }),
        stored: () => [...store.current.services],
        store: (specs) => store.update({ services: new Map(specs) }),
      },
      core.context.warnings,
    );
    this.forwards = new Roster(
      {
        noun: 'forward',
        keyOf: ({ listen }) => formatEndpoint(listen),
        start: (spec) => this.startForward(spec),
        stored: () => store.current.forwards,
        store: (forwards) => store.update({ forwards }),
      },
      core.context.warnings,
    );
  }

  get places(): { socks: string | null; dns: string | null } {
    const placeOf = (server: Server | undefined) => (server ? formatHostPort(server.place) : null);
    return { socks: placeOf(this.socks), dns: placeOf(this.dns) };
  }

  async start(): Promise<void> {
    const { services, forwards, socks, dns } = this.layers.config;
    await this.exposures.startAll([...services]);
    await this.forwards.startAll(forwards);
    this.socks = socks && (await this.startSocks(socks));
    this.dns = dns && (await this.startDns(dns));
  }

  /** By id, or by where it listens. */
  removeForward(which: string): void {
    const listen = this.forwards.all().find(({ spec }) => forwardId(spec) === which)?.spec.listen;
    const isId = /^[0-9a-f]{8}$/.test(which);
    this.forwards.remove(listen || !isId ? formatEndpoint(listen ?? parseEndpoint(which)) : which);
  }

  /** Takes no new client. Those that are connected end with their streams. */
  stop(): void {
    this.forwards.close();
    this.socks?.stop?.();
  }

  close(): void {
    this.socks?.close();
    this.dns?.close();
  }

  private async startForward(forward: Forward) {
    const { to, token, strategy, env } = forward;
    const { caller, core } = this.layers;
    const server = await startForward(
      forward.listen,
      "the forward's address",
      async ({ host, protocol, ...options }) => {
        try {
          const key = strategy === 'hash' ? host : undefined;
          return await caller.dial(to, { ...options, token, strategy, env, key }, { protocol });
        } catch (error) {
          // The client only sees a reset, so this is the one place that says why.
          if (!options.signal.aborted && this.logBudget.take(core.context.clock.now())) {
            core.context.log.warn(
              { to: formatTarget(to), reason: messageOf(error) },
              'a forward cannot reach its target',
            );
          }
          throw error;
        }
      },
    );
    return { spec: { ...forward, listen: server.place }, stop: server.stop };
  }

  private async startSocks(settings: SocksSettings): Promise<Server> {
    const { startSocks } = await import('../gateway/socks/server.js');
    const { caller, friends } = this.layers;
    return startSocks(settings, async (host, port, signal) => {
      // An announced name counts only with ".mesh", or anyone could draw the traffic for a name of the LAN.
      const inMesh = Address.tryParse(host) || /\.mesh\.?$/i.test(host) || friends.addressOf(normalName(host) ?? '');
      if (!inMesh) throw new MeshError('REFUSED', `${host} is not in the mesh.`);
      return caller.dial({ node: host, service: port }, { signal, timeoutMs: CONTROL.replyTimeoutMs });
    });
  }

  private async startDns(place: HostPort): Promise<Server> {
    const { startDns } = await import('../gateway/dns/server.js');
    const { names } = this.layers;
    return startDns(place, {
      addressOf: (name) => names.resolve(name),
      nameOf: (address) => names.confirmedNameOf(address),
    });
  }
}
