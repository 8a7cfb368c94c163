import { Alarm, type Clock } from '../../runtime/clock.js';
import { MeshError } from '../../runtime/error.js';
import type { Lease } from './control.js';
import { MAX_31_BITS } from './frames.js';
import { CALLS } from './limits.js';

export const BOUNDLESS: Lease = { requests: MAX_31_BITS, ttlMs: 3_600_000 };

/** The responder's side: renews a lease whenever it runs out, and counts requests against it. */
export class Lessor {
  private left = 0;
  /** Requests sent under the last lease may still be on their way. */
  private grace = 0;
  private endMs = 0;
  private readonly renewal: Alarm;

  /** Without `tell`, the other end does not honour leases. It is held to the same rate. */
  constructor(
    private readonly clock: Clock,
    private readonly terms: Lease,
    private readonly tell?: (lease: Lease) => void,
  ) {
    this.renewal = new Alarm(clock, () => this.renew());
  }

  renew(): void {
    this.grace = this.tell ? this.left : 0;
    this.left = this.terms.requests;
    this.endMs = this.clock.now() + this.terms.ttlMs;
    this.tell?.(this.terms);
    if (this.tell) this.renewal.set(this.terms.ttlMs);
  }

  /** LEASE frames are not replayed, so a resumed connection is told what is left. */
  repeat(): void {
    const ttlMs = Math.ceil(this.endMs - this.clock.now());
    if (ttlMs > 0 && this.left > 0) this.tell?.({ requests: this.left, ttlMs });
  }

  admits(): boolean {
    if (!this.tell && this.clock.now() >= this.endMs) this.renew();
    if (this.left > 0) this.left--;
    else if (this.grace > 0) this.grace--;
    else return false;
    return true;
  }

  stop(): void {
    this.renewal.stop();
  }
}

/** The requester's side: requests wait, in order, until a lease covers them. */
export class Lessee<Request> {
  readonly waiting = new Map<Request, () => void>();
  private left = 0;
  private endMs = 0;

  constructor(private readonly clock: Clock) {}

  whenCovered(request: Request, send: () => void): void {
    if (this.waiting.size >= CALLS.calls) {
      throw new MeshError('LIMIT_REACHED', 'Too many calls wait for a lease. Wait for some to finish.');
    }
    this.waiting.set(request, send);
    this.release();
  }

  receive({ requests, ttlMs }: Lease): void {
    this.left = requests;
    this.endMs = this.clock.now() + ttlMs;
    this.release();
  }

  private release(): void {
    for (const [request, send] of this.waiting) {
      if (this.left === 0 || this.clock.now() >= this.endMs) return;
      this.left--;
      this.waiting.delete(request);
      send();
    }
  }
}
