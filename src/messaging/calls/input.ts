import type { MeshError } from '../../runtime/error.js';
import { overBudget } from '../rsocket/budget.js';
import { type Frame, frameOf, malformed, Type } from '../rsocket/frames.js';
import { Inflow, type InflowOwner } from '../rsocket/inflow.js';
import { CALLS } from '../rsocket/limits.js';
import type { Endpoint } from './endpoint.js';

const sizeOf = ({ data }: Frame): number => CALLS.frameOverheadBytes + data.length;

/** What a channel's caller sends. Until the handler has read an item, it counts against the caller. */
export class Input implements InflowOwner<unknown> {
  readonly items = new Inflow(this, CALLS.prefetch);
  private heldBytes = 0;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly streamId: number,
    private readonly onLeft: () => void,
  ) {
    this.demand(CALLS.prefetch);
  }

  /** Returns why the channel cannot go on. */
  push(frame: Frame): MeshError | undefined {
    if (!this.items.isOpen) return undefined;
    if (!this.endpoint.account.reserve(sizeOf(frame))) return overBudget('LIMIT_REACHED');
    this.heldBytes += sizeOf(frame);
    // A copy, or a tiny item would keep the whole read that it came in.
    const data = Buffer.allocUnsafeSlow(frame.data.length);
    data.set(frame.data);
    const wasWanted = this.items.push(frameOf(Type.PAYLOAD, this.streamId, 0, 0, data));
    return wasWanted ? undefined : malformed('more items than were asked for');
  }

  decode(frame: Frame): unknown {
    this.refund(sizeOf(frame));
    return this.endpoint.data.decode(frame.data);
  }

  demand(count: number): void {
    this.endpoint.connection.demand(this.streamId, count);
  }

  leave(): void {
    this.refund();
    this.endpoint.connection.send(frameOf(Type.CANCEL, this.streamId));
    this.onLeft();
  }

  refund(mostBytes = Infinity): void {
    const bytes = Math.min(mostBytes, this.heldBytes);
    this.heldBytes -= bytes;
    this.endpoint.account.refund(bytes);
  }
}
