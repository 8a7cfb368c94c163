import type { Frame } from '../frame/frame.js';
import { decodeSwitchBlock, reverseSwitchBlock } from '../frame/switch-block.js';
import type { Address } from '../identity/address.js';
import type { Clock } from '../runtime/clock.js';
import type { DropReason } from '../runtime/drops.js';

export type Direction = 'in' | 'out';

/** What became of one frame. Captures store these names: add to them, and never change one (docs/capture.md). */
export interface TapEvent extends Partial<ReturnType<typeof headerOf>> {
  timeMs: number;
  direction: Direction;
  verdict: 'sent' | 'forwarded' | 'delivered' | 'dropped';
  reason?: DropReason;
  /** The label and the far end of the link. A frame that was dropped before it had a link has neither. */
  link?: number | undefined;
  neighbour?: Uint8Array | undefined;
  /** The label of the link that a forwarded frame goes on by. */
  next?: number;
  length: number;
}

export interface TapListener {
  /** Asked first, so that an event which nobody has room for is never made. */
  readonly hasRoom: boolean;
  take(event: TapEvent): void;
  miss(): void;
}

/** Copies, and nothing from beyond the switch block: the message may be plaintext at this point. */
function headerOf(frame: Frame) {
  const { version, ttl, flow, receiveRate, type, epoch, sequence, acknowledged, switchBlock } = frame;
  return {
    version,
    ttl,
    flow,
    receiveRate,
    type,
    epoch,
    sequence,
    acknowledged,
    source: frame.source.bytes,
    destination: frame.destination.bytes,
    ahead: decodeSwitchBlock(switchBlock),
    behind: decodeSwitchBlock(reverseSwitchBlock(switchBlock)),
  };
}

type Outcome = Pick<TapEvent, 'direction' | 'verdict' | 'reason' | 'next'>;

/** Shows frames to whoever captures. Callers check `isOn` first, which is all that a frame costs while nobody does. */
export class Tap {
  isOn = false;
  /** The switch sets it: a link does not know its own label. */
  labelOf: (neighbour: Address) => number | undefined = () => undefined;
  private readonly listeners = new Set<TapListener>();

  constructor(private readonly clock: Clock) {}

  /** Returns what ends the watch. */
  watch(listener: TapListener): () => void {
    this.listeners.add(listener);
    this.isOn = true;
    return () => {
      this.listeners.delete(listener);
      this.isOn = this.listeners.size > 0;
    };
  }

  sent(frame: Frame, to: Address): void {
    this.show(frame, to, { direction: 'out', verdict: 'sent' });
  }

  forwarded(frame: Frame, from: Address, next: number): void {
    this.show(frame, from, { direction: 'in', verdict: 'forwarded', next });
  }

  delivered(frame: Frame, from: Address): void {
    this.show(frame, from, { direction: 'in', verdict: 'delivered' });
  }

  dropped(frame: Frame, direction: Direction, reason: DropReason, neighbour?: Address): void {
    this.show(frame, neighbour, { direction, verdict: 'dropped', reason });
  }

  /** Bytes without a frame's layout. Nobody knows where their message begins, so only their length is shown. */
  malformed(content: Frame, from: Address): void {
    this.show(content, from, { direction: 'in', verdict: 'dropped', reason: 'bad-frame' }, false);
  }

  private show(frame: Frame, neighbour: Address | undefined, outcome: Outcome, hasHeader = true): void {
    let event: TapEvent | undefined;
    for (const listener of this.listeners) {
      if (!listener.hasRoom) {
        listener.miss();
        continue;
      }
      event ??= {
        timeMs: Math.floor(this.clock.wallMs()),
        link: neighbour && this.labelOf(neighbour),
        neighbour: neighbour?.bytes,
        length: frame.length,
        ...outcome,
        ...(hasHeader && headerOf(frame)),
      };
      listener.take(event);
    }
  }
}
