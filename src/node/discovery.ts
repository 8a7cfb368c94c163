import { isIpAddress } from '../config/ip-ranges.js';
import { Observed } from '../discovery/observed.js';
import { Puncher } from '../discovery/puncher.js';
import type { Transport } from '../link/transport.js';
import type { Layers } from './layers.js';
import { dialable, resolveHost } from './network-watch.js';

export function createPuncher(layers: Layers, transport: Transport): Puncher {
  const { sessions, links } = layers.core;
  return new Puncher({
    sessions,
    links,
    transport,
    observed: new Observed(links.neighbours),
    mayPunch: (address) => layers.config.holePunching && layers.providers.isTrusted(address),
    ownPlaces: () =>
      links.boundUrls
        .filter(({ scheme }) => scheme === 'udp')
        .flatMap(dialable)
        .filter(({ host }) => isIpAddress(host)),
  });
}

export async function startLanDiscovery({ core }: Layers, interfaces: readonly string[] | true): Promise<() => void> {
  const { openLan } = await import('../link/transports/multicast.js');
  const { LanDiscovery } = await import('../discovery/lan-discovery.js');
  const discovery = new LanDiscovery(core.context, core.links, await openLan(interfaces));
  return () => discovery.close();
}

export async function startAutoConnect({ core, providers }: Layers, wantedLinks: number): Promise<() => void> {
  const { AutoConnect } = await import('../discovery/auto-connect.js');
  const { context, links, router } = core;
  const auto = new AutoConnect(
    {
      context,
      links,
      topology: router.topology,
      resolve: resolveHost,
      isTrusted: (address) => providers.isTrusted(address),
    },
    wantedLinks,
  );
  return () => auto.close();
}
