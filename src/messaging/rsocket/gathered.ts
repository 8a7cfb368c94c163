import { EMPTY } from './frames.js';

/** Pieces copied into one buffer as they come, so that memory follows the bytes received, however small the pieces. */
export class Gathered {
  length = 0;
  private room = EMPTY;

  constructor(private readonly mostBytes: number) {}

  get bytes(): Buffer {
    return this.room.subarray(0, this.length);
  }

  add(piece: Buffer): void {
    const needed = this.length + piece.length;
    if (needed > this.room.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed, Math.min(2 * needed, this.mostBytes)));
      this.room.copy(larger, 0, 0, this.length);
      this.room = larger;
    }
    this.room.set(piece, this.length);
    this.length = needed;
  }
}
