import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import { isWildcard } from '../config/host-port.js';
import { formatPeerUrl, type PeerUrl } from '../config/peer-url.js';
import { Address } from '../identity/address.js';
import { Alarm, type Clock } from '../runtime/clock.js';
import { LINK } from '../runtime/limits.js';

export async function resolveHost(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

export function machineAddresses() {
  try {
    return Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  } catch {
    // Some sandboxes forbid the question.
    return [];
  }
}

/** A listener's URLs as another node would dial them: "all addresses" spelt out, or loopback if there is no other. */
export function dialable({ options: { secret }, ...listener }: PeerUrl): PeerUrl[] {
  const url = { ...listener, options: { secret } };
  if (!isWildcard(url.host)) return [url];
  const hosts = machineAddresses()
    .filter(({ internal, family }) => !internal && (family === 'IPv4' || url.host === '::'))
    .filter(({ address, scopeid }) => !scopeid && !Address.tryParse(address))
    .sort((a, b) => a.family.localeCompare(b.family))
    .map(({ address }) => address);
  return (hosts.length > 0 ? hosts : ['127.0.0.1']).map((host) => ({ ...url, host }));
}

export const dialableUrls = (url: PeerUrl): string[] => dialable(url).map(formatPeerUrl);

/** Calls `changed` when the machine has slept or its addresses differ. Returns what ends the watch. */
export function watchNetwork(clock: Clock, changed: () => void, addresses = machineAddresses): () => void {
  const snapshot = () => ({
    wallMs: clock.wallMs(),
    addresses: addresses()
      .map(({ address }) => address)
      .join(),
  });
  let last = snapshot();
  const alarm = new Alarm(clock, () => {
    const now = snapshot();
    // The monotonic clock stands still in sleep. A wall clock that was only set costs one early redial.
    if (now.addresses !== last.addresses || now.wallMs - last.wallMs > 2 * LINK.networkCheckMs) changed();
    last = now;
    alarm.set(LINK.networkCheckMs);
  });
  alarm.set(LINK.networkCheckMs);
  return () => alarm.stop();
}
