import { MAX_MESSAGE_BYTES } from '../frame/layout.js';
import type { MeshError } from '../runtime/error.js';
import { SEGMENT_HEADER_BYTES } from './segment.js';

export const MAX_SEGMENT_BYTES = MAX_MESSAGE_BYTES - SEGMENT_HEADER_BYTES;

/** Takes segments to the other end, each once and in order. */
export interface Carrier {
  readonly rttMs: number;
  /** Everything sent has arrived. */
  readonly isIdle: boolean;
  /** There is something to send. It is fetched with `fill`, at the end of this turn or when there is room. */
  wake(): void;
  /** Fetches what there is room for, now. */
  flush(): void;
  fail(error: MeshError): void;
}

/** What rides on a carrier. */
export interface Load {
  readonly hasStreams: boolean;
  readonly hasOutput: boolean;
  /** Writes the chunks of segment `number`, about `wantedBytes` of them, and returns how many bytes they are. */
  fill(out: Buffer, wantedBytes: number, number: number): number;
  /** Borrows a segment's chunks. */
  receive(chunks: Buffer): void;
  /** Every segment before `next` has arrived. */
  delivered(next: number): void;
  failed(error: MeshError): void;
}
