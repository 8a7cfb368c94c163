/** Steps of about four keep the unused part of a buffer in proportion. The last holds the largest frame. */
const SIZES = [768, 2560, 9216, 34_816, 66_560];
const KEPT_BYTES_PER_SIZE = 8 * 1024 * 1024;

/** Buffers that are used again instead of collected. They are not cleared: a taker writes every byte that it shows. */
export class BufferPool {
  private readonly shelves = SIZES.map((size) => ({ size, free: [] as Buffer[] }));
  /** Taken and not given back. */
  outstanding = 0;
  outstandingBytes = 0;

  take(minBytes: number): Buffer {
    const shelf = this.shelfFor(minBytes);
    this.outstanding++;
    this.outstandingBytes += shelf.size;
    return shelf.free.pop() ?? Buffer.alloc(shelf.size);
  }

  give(buffer: Buffer): void {
    const shelf = this.shelfFor(buffer.length);
    this.outstanding--;
    this.outstandingBytes -= shelf.size;
    if (shelf.free.length * shelf.size < KEPT_BYTES_PER_SIZE) shelf.free.push(buffer);
  }

  private shelfFor(bytes: number) {
    for (const shelf of this.shelves) if (shelf.size >= bytes) return shelf;
    throw new RangeError(`No pooled buffer holds ${bytes} bytes.`);
  }
}
