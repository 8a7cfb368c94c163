import { LINK } from '../runtime/limits.js';

/** A link's round-trip time, and the cost that follows from it. */
export class Latency {
  /** As in RFC 6298. It includes queueing, so it is what time-outs build on. */
  smoothedMs: number;
  /** The hop penalty plus milliseconds. It moves only on a clear change, so that near-equal paths do not flap. */
  cost: number;
  private measured = false;
  private lowestMs = Infinity;
  private lowestBeforeMs = Infinity;
  private windowEndMs = -Infinity;

  constructor(guessMs: number) {
    this.smoothedMs = guessMs;
    this.cost = costOf(guessMs);
  }

  /** Takes `rttMs` for the least round trip until the next window has measured its own. */
  assume(rttMs: number, nowMs: number): void {
    this.lowestMs = rttMs;
    this.windowEndMs = nowMs + LINK.rttWindowMs;
    this.cost = Math.min(this.cost, costOf(rttMs));
  }

  add(rttMs: number, nowMs: number): void {
    this.smoothedMs = this.measured ? (7 * this.smoothedMs + rttMs) / 8 : rttMs;
    if (nowMs >= this.windowEndMs) {
      this.lowestBeforeMs = this.lowestMs;
      this.lowestMs = Infinity;
      this.windowEndMs = nowMs + LINK.rttWindowMs;
    }
    this.lowestMs = Math.min(this.lowestMs, rttMs);

    // The lowest recent sample leaves out the queues. A cost that rose with load would chase traffic from path to path.
    const cost = costOf(Math.min(this.lowestMs, this.lowestBeforeMs));
    if (!this.measured || Math.abs(cost - this.cost) > this.cost / 5) this.cost = cost;
    this.measured = true;
  }
}

const costOf = (rttMs: number): number => Math.min(LINK.maxCost, LINK.hopPenalty + Math.round(rttMs));
