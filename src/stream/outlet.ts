import { Fifo } from '../runtime/fifo.js';
import { STREAM } from '../runtime/limits.js';
import { CHUNK_HEADER_BYTES, ChunkType, writeChunkHeader } from './chunks.js';

/** A stream with something to send. */
export interface Source {
  readonly id: number;
  /** Waiting, and covered by the stream's credit. */
  readonly sendableBytes: number;
  hasTurn: boolean;
  /** Moves `length` of those bytes to `out`. It may call the program, which may write or close again. */
  take(out: Buffer, at: number, length: number): void;
}

interface Notice {
  readonly type: number;
  readonly stream: number;
  readonly payload: Uint8Array | undefined;
  readonly arrived: (() => void) | undefined;
}

/** Fills segments: first the chunks that manage streams, then data, with the streams taking turns. */
export class Outlet {
  creditBytes: number = STREAM.sessionWindowBytes;
  private readonly notices = new Fifo<Notice>();
  private readonly turns = new Fifo<Source>();
  private readonly awaited = new Fifo<{ segment: number; arrived(): void }>();

  constructor(private readonly wake: () => void) {}

  get hasOutput(): boolean {
    return this.notices.length > 0 || (this.turns.length > 0 && this.creditBytes > 0);
  }

  get waitingNotices(): number {
    return this.notices.length;
  }

  /** `arrived` is called when the other end has the chunk and all before it. */
  notify(type: number, stream: number, payload?: Uint8Array, arrived?: () => void): void {
    this.notices.push({ type, stream, payload, arrived });
    this.wake();
  }

  offer(source: Source): void {
    if (source.hasTurn || source.sendableBytes === 0) return;
    source.hasTurn = true;
    this.turns.push(source);
    this.wake();
  }

  fill(out: Buffer, wantedBytes: number, segment: number): number {
    let at = 0;
    while (this.hasOutput && at + CHUNK_HEADER_BYTES < wantedBytes) {
      const notice = this.notices.first;
      const start = at + CHUNK_HEADER_BYTES;
      if (!notice) {
        at = this.fillData(out, at, wantedBytes - start);
        continue;
      }
      // A notice cannot be split, so a large one makes a segment of its own.
      const length = notice.payload?.length ?? 0;
      if (at > 0 && start + length > wantedBytes) break;
      this.notices.shift();
      writeChunkHeader(out, at, notice.type, notice.stream, length);
      if (notice.payload) out.set(notice.payload, start);
      if (notice.arrived) this.awaited.push({ segment, arrived: notice.arrived });
      at = start + length;
    }
    return at;
  }

  delivered(next: number): void {
    while ((this.awaited.first?.segment ?? Infinity) < next) this.awaited.shift()?.arrived();
  }

  private fillData(out: Buffer, at: number, roomBytes: number): number {
    const source = this.turns.shift();
    if (!source) return at;
    const turnBytes = this.turns.length > 0 ? STREAM.turnBytes : Infinity;
    const length = Math.min(source.sendableBytes, this.creditBytes, roomBytes, turnBytes);
    source.hasTurn = false;
    if (length === 0) return at;
    this.creditBytes -= length;
    writeChunkHeader(out, at, ChunkType.Data, source.id, length);
    source.take(out, at + CHUNK_HEADER_BYTES, length);
    this.offer(source);
    return at + CHUNK_HEADER_BYTES + length;
  }
}
