/** The last few minutes of traffic and latency, for the charts. */
import { signal } from '@preact/signals';
import { HISTORY } from '../limits.js';
import type { Bandwidth, Rates } from './shapes.js';

export interface Sample extends Rates {
  atSeconds: number;
  rttMs?: number | null;
}

export const totalHistory = signal<Sample[]>([]);
export const peerHistory = signal(new Map<string, Sample[]>());

export function record({ peers, ...total }: Bandwidth): void {
  const atSeconds = Date.now() / 1000;
  const extended = (samples: Sample[], sample: Rates) => [
    ...samples.slice(1 - HISTORY.seconds),
    { ...sample, atSeconds },
  ];
  totalHistory.value = extended(totalHistory.value, total);

  const before = peerHistory.value;
  const next = new Map<string, Sample[]>();
  for (const { id, ...sample } of peers.slice(0, HISTORY.peers)) next.set(id, extended(before.get(id) ?? [], sample));
  // What led up to a peer's fall is worth keeping, until it scrolls out of the chart.
  for (const [id, samples] of before) {
    const recent = atSeconds - (samples.at(-1)?.atSeconds ?? 0) < HISTORY.seconds;
    if (recent && !next.has(id) && next.size < HISTORY.peers) next.set(id, samples);
  }
  peerHistory.value = next;
}
