import type { Frame } from '../frame/frame.js';
import { MessageType } from '../frame/layout.js';
import type { DropReason } from '../runtime/drops.js';
import { QUEUE } from '../runtime/limits.js';

export interface FrameQueue {
  /** The memory that its frames hold. */
  readonly heldBytes: number;
  push(frame: Frame): void;
  shift(nowMs: number): Frame | undefined;
  /** Takes out the frame that is least missed when memory runs short. */
  evict(): Frame | undefined;
  /** Drops what is too old to send, also while the link takes nothing, and forgets flows that are idle. */
  prune(nowMs: number): void;
}

export type Discard = (frame: Frame, reason: DropReason) => void;

/** One flow, first in, first out. A queue that stands too long is shortened as RFC 8289 (CoDel) lays out. */
export class CodelQueue implements FrameQueue {
  heldBytes = 0;
  private head: Frame | undefined;
  private tail: Frame | undefined;
  /** When the delay will have been above the target for a whole interval. */
  private standingAtMs = Infinity;
  private dropping = false;
  private dropCount = 0;
  private nextDropMs = -Infinity;

  constructor(private readonly discard: Discard) {}

  push(frame: Frame): void {
    if (this.tail) this.tail.nextInQueue = frame;
    else this.head = frame;
    this.tail = frame;
    this.heldBytes += frame.buffer.length;
  }

  shift(nowMs: number): Frame | undefined {
    for (let frame = this.evict(); frame; frame = this.evict()) {
      const delayMs = nowMs - frame.queuedAtMs;
      // Streams slow down on the flow flag and control frames cannot slow down at all, so dropping helps with neither.
      const heedsLoss = frame.type === MessageType.NetworkTraffic;
      if (delayMs <= QUEUE.maxAgeMs && !(heedsLoss && this.shouldDrop(delayMs, nowMs))) return frame;
      this.discard(frame, 'queue-delay');
    }
    return undefined;
  }

  evict(): Frame | undefined {
    const frame = this.head;
    if (!frame) return undefined;
    this.head = frame.nextInQueue;
    if (!this.head) this.tail = undefined;
    frame.nextInQueue = undefined;
    this.heldBytes -= frame.buffer.length;
    return frame;
  }

  prune(nowMs: number): void {
    for (let frame = this.head; frame && nowMs - frame.queuedAtMs > QUEUE.maxAgeMs; frame = this.head) {
      this.evict();
      this.discard(frame, 'queue-delay');
    }
  }

  private shouldDrop(delayMs: number, nowMs: number): boolean {
    if (delayMs < QUEUE.codelTargetMs || !this.head) {
      this.standingAtMs = Infinity;
      this.dropping = false;
      return false;
    }
    this.standingAtMs = Math.min(this.standingAtMs, nowMs + QUEUE.codelIntervalMs);
    if (nowMs < (this.dropping ? this.nextDropMs : this.standingAtMs)) return false;
    if (this.dropping) this.dropCount++;
    else {
      // A queue that is back soon needs about the rate that cleared it last time.
      const recent = nowMs - this.nextDropMs < 16 * QUEUE.codelIntervalMs;
      this.dropCount = recent ? Math.max(1, this.dropCount - 2) : 1;
      this.nextDropMs = nowMs;
      this.dropping = true;
    }
    this.nextDropMs += QUEUE.codelIntervalMs / Math.sqrt(this.dropCount);
    return true;
  }
}
