export interface Rate {
  readonly perSecond: number;
  readonly burst: number;
}

export class TokenBucket {
  private tokens: number;
  private filledAtMs = -Infinity;

  constructor(private readonly rate: Rate) {
    this.tokens = rate.burst;
  }

  take(nowMs: number): boolean {
    if (this.waitMs(nowMs) > 0) return false;
    this.tokens -= 1;
    return true;
  }

  /** How long until `take` will succeed. */
  waitMs(nowMs: number): number {
    const { perSecond, burst } = this.rate;
    this.tokens = Math.min(burst, this.tokens + ((nowMs - this.filledAtMs) * perSecond) / 1000);
    this.filledAtMs = nowMs;
    return this.tokens >= 1 ? 0 : Math.ceil(((1 - this.tokens) * 1000) / perSecond);
  }
}

/** One bucket for each owner, forgotten with its owner. */
export class TokenBuckets<Owner extends object> {
  private readonly buckets = new WeakMap<Owner, TokenBucket>();

  constructor(private readonly rate: Rate) {}

  take(owner: Owner, nowMs: number): boolean {
    let bucket = this.buckets.get(owner);
    if (!bucket) {
      bucket = new TokenBucket(this.rate);
      this.buckets.set(owner, bucket);
    }
    return bucket.take(nowMs);
  }
}
