import type { BufferPool } from '../../../frame/buffer-pool.js';
import { UDP } from '../../../runtime/limits.js';
import { MAX_RECORD_BYTES } from '../../record.js';
import { RECORD_HEADER_BYTES } from './pieces.js';

interface Partial {
  readonly buffer: Buffer;
  readonly totalBytes: number;
  /** The parts that have arrived: start, end, start, ... A part that continues the last is joined to it. */
  readonly spans: number[];
  missingBytes: number;
}

/** Puts records together again from pieces in any order. One that lost a piece is pushed out by later ones. */
export class Reassembly {
  private readonly partials = new Map<number, Partial>();

  constructor(
    private readonly pool: BufferPool,
    /** Borrows a whole record. */
    private readonly deliver: (record: Buffer) => void,
  ) {}

  /** Takes the body of a Record piece, at `bytes[start..end)`. */
  add(bytes: Buffer, start: number, end: number): void {
    const length = end - start - RECORD_HEADER_BYTES;
    if (length <= 0) return;
    const number = bytes.readUInt16BE(start);
    const offset = bytes.readUIntBE(start + 2, 3);
    const totalBytes = bytes.readUIntBE(start + 5, 3);
    if (totalBytes > MAX_RECORD_BYTES || offset + length > totalBytes) return;
    if (length === totalBytes) {
      this.deliver(bytes.subarray(end - length, end));
      return;
    }

    const partial = this.partialFor(number, totalBytes);
    if (!partial || !claim(partial.spans, offset, offset + length)) return;
    bytes.copy(partial.buffer, offset, end - length, end);
    partial.missingBytes -= length;
    if (partial.missingBytes > 0) return;
    // Every byte of it is new, so nothing of the buffer's earlier use shows.
    this.partials.delete(number);
    this.deliver(partial.buffer.subarray(0, totalBytes));
    this.pool.give(partial.buffer);
  }

  clear(): void {
    for (const number of this.partials.keys()) this.drop(number);
  }

  private partialFor(number: number, totalBytes: number): Partial | undefined {
    const known = this.partials.get(number);
    if (known?.totalBytes === totalBytes) return known;
    // Numbers wrap, so one left over from long ago must not wait for pieces of its namesake.
    for (const other of this.partials.keys()) {
      const distance = Math.abs(((number - other + 0x8000) & 0xffff) - 0x8000);
      if (other === number || distance > UDP.reorderRecords || this.partials.size >= UDP.maxPartials) this.drop(other);
    }
    if (this.pool.outstandingBytes > UDP.nodePartialBytes && this.partials.size > 0) return undefined;
    const partial = { buffer: this.pool.take(totalBytes), totalBytes, spans: [], missingBytes: totalBytes };
    this.partials.set(number, partial);
    return partial;
  }

  private drop(number: number): void {
    const partial = this.partials.get(number);
    if (partial) this.pool.give(partial.buffer);
    this.partials.delete(number);
  }
}

/** False when the part overlaps one that has arrived, or the record has come in implausibly many. */
function claim(spans: number[], start: number, end: number): boolean {
  for (let index = 0; index < spans.length; index += 2) {
    if (start < (spans[index + 1] ?? 0) && end > (spans[index] ?? 0)) return false;
  }
  if (spans.at(-1) === start) spans[spans.length - 1] = end;
  else if (spans.length >= 2 * UDP.maxPiecesApart) return false;
  else spans.push(start, end);
  return true;
}
