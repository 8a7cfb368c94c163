import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { listenError } from '../../runtime/listen-error.js';
import type { Lan, LanInterface } from '../lan.js';

/** Link-local scope, so no router passes it on. The group ends in "mesh". */
const GROUP = 'ff02::6d65:7368';
const PORT = 6376;

function interfacesNamed(names: readonly string[] | true): LanInterface[] {
  return Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) => {
    const hasLinkLocal = addresses.some(({ internal, scopeid }) => !internal && scopeid);
    // The mesh's own interface is no LAN.
    const isMesh = addresses.some(({ address }) => address.startsWith('fd6d:'));
    if (!hasLinkLocal || isMesh || (names !== true && !names.includes(name))) return [];
    return { name, prefixes: addresses.flatMap(({ cidr, scopeid }) => (cidr && !scopeid ? cidr : [])) };
  });
}

export async function openLan(names: readonly string[] | true): Promise<Lan> {
  const socket = createSocket({ type: 'udp6', reuseAddr: true, ipv6Only: true });
  try {
    await once(socket.bind(PORT, '::'), 'listening');
  } catch (error) {
    socket.close();
    throw listenError(error, `UDP port ${PORT}, for discovery,`, 'another machine, or turn "discovery" off');
  }
  socket.on('error', () => {});
  return {
    interfaces() {
      const found = interfacesNamed(names);
      for (const { name } of found) {
        try {
          socket.addMembership(GROUP, `::%${name}`);
        } catch {
          // A member already, or the interface has just gone.
        }
      }
      return found;
    },
    send: (message, { name }) => socket.send(message, PORT, `${GROUP}%${name}`),
    onMessage: (receive) => void socket.on('message', (message, { address }) => receive(message, address)),
    close: () => void socket.close(),
  };
}
