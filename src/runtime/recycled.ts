/**
 * Large chunks of streams. Fresh memory costs a page fault for each 4 KiB and piles up until the next collection, so a
 * reader that knows it is done with a chunk may hand it back. Any other chunk is simply collected.
 */
const SIZES = [8, 16, 32, 64].map((kib) => kib * 1024);
const RECYCLED_FROM_BYTES = 4096;
const KEPT_PER_SIZE = 64;

const shelves = new Map(SIZES.map((size) => [size, [] as ArrayBufferLike[]]));
const handedOut = new WeakSet<Uint8Array>();

/** Never from Node's shared slab: a few bytes that wait for long would keep all of it alive. */
export function copyOf(bytes: Uint8Array): Buffer {
  const { length } = bytes;
  const size = length >= RECYCLED_FROM_BYTES ? SIZES.find((candidate) => candidate >= length) : undefined;
  const copy = size
    ? Buffer.from(shelves.get(size)?.pop() ?? new ArrayBuffer(size), 0, length)
    : Buffer.allocUnsafeSlow(length);
  copy.set(bytes);
  if (size) handedOut.add(copy);
  return copy;
}

/** Only for the one reader of a chunk, when nothing refers to it any more. */
export function recycle(chunk: Uint8Array): void {
  const { buffer } = chunk;
  const shelf = handedOut.delete(chunk) ? shelves.get(buffer.byteLength) : undefined;
  if (shelf && shelf.length < KEPT_PER_SIZE) shelf.push(buffer);
}
