import { constants } from 'node:buffer';
import { checkWhole } from '../../runtime/arguments.js';
import { type DecoderOptions, FRAMING, type FramedItem, NO_BYTES, tooLong } from './framing.js';

/** Gathers one message from its pieces. Memory follows the bytes that came, not a length that was only claimed. */
export class Gathering {
  private readonly maxDataBytes: number;
  private held = NO_BYTES;
  private heldBytes = 0;
  private isSkipping = false;

  constructor({ maxDataBytes = FRAMING.maxDataBytes }: DecoderOptions) {
    this.maxDataBytes = checkWhole('maxDataBytes', maxDataBytes, 0, constants.MAX_LENGTH);
  }

  /** Gives the message up as soon as it is known that `moreBytes` will not fit. */
  expect(moreBytes: number, items: FramedItem[]): void {
    if (this.isSkipping || this.heldBytes + moreBytes <= this.maxDataBytes) return;
    this.reset();
    this.isSkipping = true;
    items.push(tooLong(this.maxDataBytes));
  }

  add(bytes: Uint8Array, items: FramedItem[]): void {
    this.expect(bytes.length, items);
    if (this.isSkipping) return;
    const neededBytes = this.heldBytes + bytes.length;
    if (neededBytes > this.held.length) {
      const larger = Buffer.allocUnsafe(Math.min(this.maxDataBytes, Math.max(neededBytes, 2 * this.held.length)));
      this.held.copy(larger, 0, 0, this.heldBytes);
      this.held = larger;
    }
    this.held.set(bytes, this.heldBytes);
    this.heldBytes = neededBytes;
  }

  finish(items: FramedItem[]): void {
    if (!this.isSkipping) items.push({ kind: 'data', payload: this.held.subarray(0, this.heldBytes) });
    this.reset();
  }

  reset(): void {
    this.held = NO_BYTES;
    this.heldBytes = 0;
    this.isSkipping = false;
  }
}
