import type { MeshStream } from './mesh-stream.js';

export interface Rate {
  rxBytesPerSecond: number;
  txBytesPerSecond: number;
}

/** A look sooner than this after the last gives the same answer, so that two watchers do not spoil each other's. */
const SHORTEST_MS = 500;

const looks = new WeakMap<MeshStream, { atMs: number; rxBytes: number; txBytes: number; rate: Rate }>();

/** Since the last look, or since the stream was opened. A stream that nobody looks at pays nothing for it. */
export function rateOf(stream: MeshStream, nowMs: number): Rate {
  const last = looks.get(stream);
  if (last && nowMs - last.atMs < SHORTEST_MS) return last.rate;
  const { rxBytes, txBytes } = stream;
  const seconds = Math.max(SHORTEST_MS, nowMs - (last?.atMs ?? stream.openedAtMs)) / 1000;
  const rate = {
    rxBytesPerSecond: Math.round((rxBytes - (last?.rxBytes ?? 0)) / seconds),
    txBytesPerSecond: Math.round((txBytes - (last?.txBytes ?? 0)) / seconds),
  };
  looks.set(stream, { atMs: nowMs, rxBytes, txBytes, rate });
  return rate;
}
