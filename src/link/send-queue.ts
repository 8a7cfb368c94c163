import type { FrameBuilder } from '../frame/builder.js';
import type { Frame } from '../frame/frame.js';
import { FlowFlag, Offset } from '../frame/layout.js';
import type { Drops } from '../runtime/drops.js';
import { QUEUE } from '../runtime/limits.js';
import { CodelQueue, type Discard, type FrameQueue } from './codel.js';
import { FairQueue } from './fair-queue.js';

const OWN = 0;

/** A relay cannot check a source address, but it knows the arrival link: a neighbour cannot gain by inventing sources. */
const arrivalOf = (frame: Frame): number => frame.link?.label ?? OWN;

function flowOf({ buffer, start, flowId }: Frame): number {
  // Addresses are hashes already.
  const source = buffer.readInt32BE(start + Offset.source + 12);
  const destination = buffer.readInt32BE(start + Offset.destination + 12);
  return (Math.imul(source ^ (destination >>> 1) ^ flowId, 0x9e3779b1) >>> 16) % QUEUE.flowsPerSource;
}

/** What waits for one link: a priority lane and a normal one, each fair between arrival links and then flows. */
export class SendQueue {
  private readonly priority: FairQueue;
  private readonly normal: FrameQueue;
  private priorityCreditBytes: number = QUEUE.priorityBurstBytes;

  constructor(
    private readonly drops: Drops,
    private readonly frames: FrameBuilder,
    /** Borrows each frame that the queue drops. */
    private readonly onDrop?: Discard,
  ) {
    const lane = () => new FairQueue(arrivalOf, () => new FairQueue(flowOf, () => new CodelQueue(this.discard)));
    this.priority = lane();
    this.normal = lane();
  }

  /** This node's own frames in the priority lane. Relayed ones have shares of their own. */
  get ownPriorityBytes(): number {
    return this.priority.heldBytesOf(OWN);
  }

  get heldBytes(): number {
    return this.priority.heldBytes + this.normal.heldBytes;
  }

  /** Takes over the frame. */
  push(frame: Frame, nowMs: number): void {
    const { isPriority } = frame;
    const lane = isPriority ? this.priority : this.normal;
    frame.queuedAtMs = nowMs;
    lane.push(frame);
    const roomyBytes = isPriority ? QUEUE.priorityBytes : QUEUE.normalBytes;
    this.trim(lane, this.frames.outstandingBytes > QUEUE.nodeBytes ? QUEUE.tightBytes : roomyBytes, 'queue-full');
  }

  /** The next frame to send, its flow flag lowered to the wait that it met here. */
  shift(nowMs: number): Frame | undefined {
    const frame = this.next(nowMs);
    if (!frame) return undefined;
    const delayMs = nowMs - frame.queuedAtMs;
    if (delayMs >= QUEUE.holdDelayMs) {
      frame.flow = Math.min(frame.flow, delayMs >= QUEUE.decreaseDelayMs ? FlowFlag.Decrease : FlowFlag.Hold);
    }
    return frame;
  }

  prune(nowMs: number): void {
    this.priority.prune(nowMs);
    this.normal.prune(nowMs);
  }

  clear(): void {
    this.trim(this.priority, 0, 'link-closed');
    this.trim(this.normal, 0, 'link-closed');
  }

  /** Priority frames spend credit that data earns, so under a flood of them data still gets half of the link. */
  private next(nowMs: number): Frame | undefined {
    if (this.normal.heldBytes === 0) this.priorityCreditBytes = QUEUE.priorityBurstBytes;
    const urgent = this.priorityCreditBytes > 0 ? this.priority.shift(nowMs) : undefined;
    if (urgent) {
      this.priorityCreditBytes -= urgent.length;
      return urgent;
    }
    const frame = this.normal.shift(nowMs);
    if (!frame) return this.priority.shift(nowMs);
    this.priorityCreditBytes = Math.min(QUEUE.priorityBurstBytes, this.priorityCreditBytes + frame.length);
    return frame;
  }

  private trim(lane: FrameQueue, maxBytes: number, reason: 'queue-full' | 'link-closed'): void {
    while (lane.heldBytes > maxBytes) {
      const frame = lane.evict();
      if (!frame) return;
      this.discard(frame, reason);
    }
  }

  private readonly discard: Discard = (frame, reason) => {
    this.drops.count(reason);
    this.onDrop?.(frame, reason);
    frame.release();
  };
}
