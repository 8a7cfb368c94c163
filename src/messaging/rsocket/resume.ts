import { Fifo } from '../../runtime/fifo.js';
import { LENGTH_BYTES } from './frames.js';
import { CALLS } from './limits.js';

/** What a resumable connection remembers. A position counts the bytes of frames, without their length fields. */
export class ResumeLog {
  received = 0;
  sent = 0;
  firstKept = 0;
  private frames = new Fifo<Buffer>();

  constructor(private readonly mostBytes: number) {}

  get heldBytes(): number {
    return this.sent - this.firstKept + this.frames.length * CALLS.frameOverheadBytes;
  }

  /** Producers wait from here on, so that a stream never pushes out frames that a resume would need. */
  isFilling(roomBytes: number): boolean {
    return this.sent - this.firstKept > roomBytes;
  }

  /** Beyond the limit the oldest frames go, and a resume that needs them is refused. */
  keep(encoded: Buffer): void {
    this.frames.push(encoded);
    this.sent += encoded.length - LENGTH_BYTES;
    while (this.sent - this.firstKept > this.mostBytes) this.dropFirst();
  }

  acknowledge(position: number): void {
    while (this.frames.first && this.firstKept + this.frames.first.length - LENGTH_BYTES <= position) this.dropFirst();
  }

  /** The frames from `position` on, if that is where a kept frame begins or the last one ends. */
  since(position: number): Buffer[] | undefined {
    this.acknowledge(position);
    if (position !== this.firstKept) return undefined;
    const kept: Buffer[] = [];
    for (let frame = this.frames.shift(); frame; frame = this.frames.shift()) kept.push(frame);
    for (const frame of kept) this.frames.push(frame);
    return kept;
  }

  private dropFirst(): void {
    this.firstKept += (this.frames.shift()?.length ?? LENGTH_BYTES) - LENGTH_BYTES;
  }
}
