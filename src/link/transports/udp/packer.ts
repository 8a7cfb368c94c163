import { PIECE_HEADER_BYTES, Piece, RECORD_HEADER_BYTES, writePieceHeader } from './pieces.js';

const OVERHEAD_BYTES = PIECE_HEADER_BYTES + RECORD_HEADER_BYTES;
/** What the kernel takes in one segmented send. */
const MAX_BATCH_BYTES = 65_000;
const MAX_BATCH_DATAGRAMS = 64;

/** The longest record that fits one datagram. */
export const recordRoom = (datagramBytes: number): number => datagramBytes - OVERHEAD_BYTES;

export interface Packing {
  readonly id: number;
  readonly datagramBytes: number;
  /** Never spread a record over two datagrams if one would hold it: on a lossy path, each is a chance to lose it. */
  readonly keepWhole: boolean;
  nextRecordNumber(): number;
  /** A buffer of at least {@link MAX_BATCH_BYTES}. */
  take(): Buffer;
  /** Gets that buffer back, holding datagrams of `datagramBytes` each. Only the last may be shorter. */
  emit(batch: Buffer, length: number): void;
}

/** Cuts records into pieces and lays those into datagrams. */
export function packRecords(records: readonly Uint8Array[], packing: Packing): void {
  const { datagramBytes } = packing;
  const batchBytes = datagramBytes * Math.min(MAX_BATCH_DATAGRAMS, Math.floor(MAX_BATCH_BYTES / datagramBytes));
  let batch: Buffer | undefined;
  let at = 0;
  const emit = () => {
    if (batch) packing.emit(batch, at);
    batch = undefined;
    at = 0;
  };
  const roomBytes = () => datagramBytes - (at % datagramBytes) - OVERHEAD_BYTES;

  for (const record of records) {
    const number = packing.nextRecordNumber();
    if (packing.keepWhole && record.length > roomBytes()) emit();
    for (let offset = 0; offset < record.length; ) {
      if (batch && roomBytes() <= 0) {
        const end = at + datagramBytes - (at % datagramBytes);
        batch.fill(0, at, end);
        at = end;
      }
      if (at >= batchBytes) emit();
      batch ??= packing.take();
      const length = Math.min(record.length - offset, roomBytes());
      writePieceHeader(batch, at, Piece.Record, packing.id, RECORD_HEADER_BYTES + length);
      batch.writeUInt16BE(number, at + PIECE_HEADER_BYTES);
      batch.writeUIntBE(offset, at + PIECE_HEADER_BYTES + 2, 3);
      batch.writeUIntBE(record.length, at + PIECE_HEADER_BYTES + 5, 3);
      batch.set(new Uint8Array(record.buffer, record.byteOffset + offset, length), at + OVERHEAD_BYTES);
      at += OVERHEAD_BYTES + length;
      offset += length;
    }
  }
  emit();
}
