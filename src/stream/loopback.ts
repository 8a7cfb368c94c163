import type { Clock } from '../runtime/clock.js';
import type { MeshError } from '../runtime/error.js';
import { type Carrier, type Load, MAX_SEGMENT_BYTES } from './carrier.js';

/** One end of a node's way to itself. */
export class Loopback implements Carrier {
  readonly rttMs = 0;
  load!: Load;
  other!: Load;
  private readonly scratch = Buffer.alloc(MAX_SEGMENT_BYTES);
  private number = 0;
  private awake = false;
  private flushing = false;

  constructor(private readonly clock: Clock) {}

  get isIdle(): boolean {
    return !this.awake;
  }

  wake(): void {
    if (this.awake) return;
    this.awake = true;
    // A timer, or two ends that keep each other busy would never let the node do anything else.
    this.clock.after(0, () => {
      this.awake = false;
      this.flush();
    });
  }

  flush(): void {
    if (this.flushing) return;
    this.flushing = true;
    for (let length = 1; length > 0; ) {
      length = this.load.fill(this.scratch, this.scratch.length, this.number);
      this.other.receive(this.scratch.subarray(0, length));
      this.load.delivered(++this.number);
    }
    this.flushing = false;
  }

  fail(error: MeshError): void {
    this.load.failed(error);
    this.other.failed(error);
  }
}
