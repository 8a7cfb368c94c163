import type { BufferPool } from '../frame/buffer-pool.js';
import { FlowFlag } from '../frame/layout.js';
import { CHANNEL } from '../runtime/limits.js';
import type { Ack } from './segment.js';

/** The receiving half of a channel: hands segments on once each and in order, and says what has arrived. */
export class Receiver {
  private next = 0;
  private transmission = 0;
  private flow: number = FlowFlag.Increase;
  private readonly early = new Map<number, { buffer: Buffer; length: number }>();
  private earlyBytes = 0;
  /** The numbers in `early`, as in {@link Ack}. */
  private readonly ranges: number[] = [];
  /** The last range to be reported is the one that changed last. */
  private changedRange = 0;

  constructor(
    private readonly pool: BufferPool,
    /** Borrows the chunks. */
    private readonly deliver: (chunks: Buffer) => void,
  ) {}

  receive(number: number, transmission: number, flow: number, chunks: Buffer, roomBytes: number): void {
    this.transmission = Math.max(this.transmission, transmission);
    this.flow = Math.min(this.flow, flow);
    if (number > this.next) this.hold(number, chunks, roomBytes);
    if (number !== this.next) return;
    this.next++;
    this.deliver(chunks);
    for (let held = this.early.get(this.next); held; held = this.early.get(this.next)) {
      this.early.delete(this.next++);
      this.earlyBytes -= held.buffer.length;
      this.deliver(held.buffer.subarray(0, held.length));
      this.pool.give(held.buffer);
    }
    if ((this.ranges[0] ?? Infinity) < this.next) this.ranges.splice(0, 2);
  }

  takeAck(): Ack {
    const { flow, next, transmission } = this;
    const most = 2 * CHANNEL.maxAckRanges;
    const end = Math.max(most, this.changedRange + 2);
    this.flow = FlowFlag.Increase;
    return { flow, next, transmission, ranges: this.ranges.slice(end - most, end) };
  }

  close(): void {
    for (const { buffer } of this.early.values()) this.pool.give(buffer);
    this.early.clear();
  }

  /** One that finds no room is not acknowledged, and so comes again. */
  private hold(number: number, chunks: Buffer, roomBytes: number): void {
    const { ranges, pool } = this;
    const fits = this.earlyBytes < roomBytes && pool.outstandingBytes < CHANNEL.nodeReorderBytes;
    const known = this.early.has(number);
    if (!known && (!fits || number - this.next >= CHANNEL.maxSpanSegments)) return;
    let after = ranges.length;
    while (after > 0 && (ranges[after - 2] ?? 0) > number) after -= 2;
    this.changedRange = after;
    if (known) return;

    const buffer = pool.take(chunks.length);
    this.early.set(number, { buffer, length: chunks.copy(buffer) });
    this.earlyBytes += buffer.length;
    ranges.splice(after, 0, number, number + 1);
    if (ranges[after + 2] === number + 1) ranges.splice(after + 1, 2);
    if (ranges[after - 1] === number) ranges.splice(after - 1, 2);
  }
}
