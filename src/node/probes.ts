import type { PingResult, TracerouteResult } from '../admin/mesh-shapes.js';
import { Address } from '../identity/address.js';
import { roundMs } from '../link/peer-info.js';
import type { WaitOptions } from '../runtime/deadline.js';
import { CONTROL } from '../runtime/limits.js';
import type { Layers } from './layers.js';

export async function ping(layers: Layers, node: string, options: WaitOptions): Promise<PingResult> {
  const { address, route, shown } = await reach(layers, node, options);
  const rttMs = route ? await layers.core.ping.run(address, options) : 0;
  return { ...shown, hops: route?.hops.length ?? 0, rttMs: roundMs(rttMs) };
}

export async function traceroute(layers: Layers, node: string, options: WaitOptions): Promise<TracerouteResult> {
  const { core, names } = layers;
  const { route, shown } = await reach(layers, node, options);
  const found = route ? await core.traceroute.run(route, options) : [];
  const hops = found.map((hop) => ({ ...hop, name: names.nameOf(Address.parse(hop.address)) }));
  return { ...shown, reached: hops.at(-1)?.rttMs !== null, hops };
}

/** The node itself has no route, and needs none. */
async function reach({ names }: Layers, node: string, { signal, timeoutMs = CONTROL.replyTimeoutMs }: WaitOptions) {
  const { address, route } = await names.reach(node, { signal, timeoutMs });
  return { address, route, shown: { address: address.toString(), name: names.nameOf(address) } };
}
