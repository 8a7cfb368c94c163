import { createHash } from 'node:crypto';
import type { Strategy } from '../config/services.js';
import type { Address } from '../identity/address.js';
import type { Random } from '../runtime/random.js';

export interface Candidate {
  readonly address: Address;
  /** Of the route; 0 for this node itself. */
  readonly cost: number;
}

/** Rendezvous hashing: when a candidate leaves, only its keys move. */
const scoreOf = (key: string, { address }: Candidate): number =>
  createHash('sha256').update(address.bytes).update(key).digest().readUIntBE(0, 6);

/** The order in which to try the candidates. `turn` counts the calls, for round robin. */
export function inOrder<One extends Candidate>(
  candidates: readonly One[],
  how: { strategy: Strategy; key?: string | undefined; turn: number; random: Random },
): One[] {
  const byAddress = candidates.toSorted((a, b) => Buffer.compare(a.address.bytes, b.address.bytes));
  const rankOf = (candidate: One, index: number): number => {
    if (how.strategy === 'nearest') return candidate.cost;
    if (how.strategy === 'hash') return scoreOf(how.key ?? '', candidate);
    if (how.strategy === 'random') return how.random(4).readUInt32BE();
    return (index - (how.turn % byAddress.length) + byAddress.length) % byAddress.length;
  };
  const ranked = byAddress.map((candidate, index) => ({ candidate, rank: rankOf(candidate, index) }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ candidate }) => candidate);
}
