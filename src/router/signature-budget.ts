import type { Frame } from '../frame/frame.js';
import { popLabel, reverseSwitchBlock } from '../frame/switch-block.js';
import type { Neighbour } from '../link/neighbour.js';
import { CONTROL } from '../runtime/limits.js';
import { TokenBucket } from '../runtime/token-bucket.js';

const MAX_BRANCHES = 32;

/** The budget for all that arrives by one way, and smaller ones for the ways that join it a hop further off. */
class Branch {
  private readonly bucket: TokenBucket;
  private readonly branches = new Map<number, Branch>();

  constructor(private readonly depth: number) {
    this.bucket = new TokenBucket(CONTROL.signedRates[depth] ?? CONTROL.signedRates[0]);
  }

  /** The furthest pays first, so what it refuses costs the nearer ones nothing. */
  take(wayBack: Uint8Array, nowMs: number): boolean {
    if (this.depth + 1 < CONTROL.signedRates.length) {
      const key = popLabel(wayBack) % MAX_BRANCHES;
      const branch = this.branches.get(key) ?? new Branch(this.depth + 1);
      this.branches.set(key, branch);
      if (!branch.take(wayBack, nowMs)) return false;
    }
    return this.bucket.take(nowMs);
  }
}

/**
 * Bounds the signature work that others can cause. It goes by the last labels of the way a frame came, which relays
 * write and a source cannot forge, so a flooder two or three hops off does not spend the share of a whole uplink.
 */
export class SignatureBudget {
  private readonly byNeighbour = new WeakMap<Neighbour, Branch>();

  take(frame: Frame, from: Neighbour, nowMs: number): boolean {
    const root = this.byNeighbour.get(from) ?? new Branch(0);
    this.byNeighbour.set(from, root);
    const wayBack = reverseSwitchBlock(frame.switchBlock);
    popLabel(wayBack);
    return root.take(wayBack, nowMs);
  }
}
