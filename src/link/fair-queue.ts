import type { Frame } from '../frame/frame.js';
import { QUEUE } from '../runtime/limits.js';
import type { FrameQueue } from './codel.js';

interface Share {
  readonly queue: FrameQueue;
  creditBytes: number;
  hasTurn: boolean;
}

/**
 * Deficit round robin over queues, as in RFC 8290: each gets the same bytes a round, and one that was idle goes
 * first, so a ping does not wait behind a download. Its queues may be fair queues themselves.
 */
export class FairQueue implements FrameQueue {
  heldBytes = 0;
  private readonly shares = new Map<number, Share>();
  private readonly fresh: Share[] = [];
  private readonly busy: Share[] = [];

  constructor(
    private readonly keyOf: (frame: Frame) => number,
    private readonly createQueue: () => FrameQueue,
  ) {}

  push(frame: Frame): void {
    const key = this.keyOf(frame);
    let share = this.shares.get(key);
    if (!share) {
      share = { queue: this.createQueue(), creditBytes: 0, hasTurn: false };
      this.shares.set(key, share);
    }
    if (!share.hasTurn) {
      share.hasTurn = true;
      share.creditBytes = QUEUE.quantumBytes;
      this.fresh.push(share);
    }
    this.heldBytes += frame.buffer.length;
    share.queue.push(frame);
  }

  shift(nowMs: number): Frame | undefined {
    while (this.heldBytes > 0) {
      const turns = this.fresh.length > 0 ? this.fresh : this.busy;
      const share = turns[0];
      if (!share) break;
      if (share.creditBytes > 0) {
        const before = share.queue.heldBytes;
        const frame = share.queue.shift(nowMs);
        this.heldBytes -= before - share.queue.heldBytes;
        if (frame) {
          share.creditBytes -= frame.length;
          return frame;
        }
      }
      turns.shift();
      // An emptied fresh queue waits one round as a busy one, or it could stay fresh for ever.
      if (share.creditBytes > 0 && turns === this.busy) share.hasTurn = false;
      else this.busy.push(share);
      if (share.creditBytes <= 0) share.creditBytes += QUEUE.quantumBytes;
    }
    return undefined;
  }

  evict(): Frame | undefined {
    let fullest: FrameQueue | undefined;
    for (const { queue } of this.shares.values()) {
      if (queue.heldBytes > (fullest?.heldBytes ?? 0)) fullest = queue;
    }
    const frame = fullest?.evict();
    this.heldBytes -= frame?.buffer.length ?? 0;
    return frame;
  }

  prune(nowMs: number): void {
    this.heldBytes = 0;
    for (const [key, { queue, hasTurn }] of this.shares) {
      queue.prune(nowMs);
      this.heldBytes += queue.heldBytes;
      if (!hasTurn) this.shares.delete(key);
    }
    if (this.heldBytes > 0) return;
    this.shares.clear();
    this.fresh.length = 0;
    this.busy.length = 0;
  }

  heldBytesOf(key: number): number {
    return this.shares.get(key)?.queue.heldBytes ?? 0;
  }
}
