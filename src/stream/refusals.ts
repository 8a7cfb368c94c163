import type { Address } from '../identity/address.js';
import { STREAM } from '../runtime/limits.js';
import { TokenBucket, TokenBuckets } from '../runtime/token-bucket.js';

/** Any member may ask for a stream, and turning it down is work. This bounds that work. */
export class Refusals {
  private readonly together = new TokenBucket(STREAM.nodeRefusalRate);
  private readonly each = new TokenBuckets<Address>(STREAM.refusalRate);
  private readonly sparing = new TokenBuckets<Address>(STREAM.sparingRefusalRate);

  /** False when `caller`, the address object of its session, has been refused too often. */
  allow(caller: Address, nowMs: number): boolean {
    return this.each.take(caller, nowMs) && (this.together.take(nowMs) || this.sparing.take(caller, nowMs));
  }
}
