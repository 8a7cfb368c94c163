/** What a connection asks of the layer above it. */

import type { MeshError } from '../../runtime/error.js';
import type { Frame } from './frames.js';

/** One end of one RSocket stream. */
export interface Exchange {
  /** 0 until the request has left. */
  id: number;
  onOpen?(): void;
  /** A whole PAYLOAD, a REQUEST_N or a CANCEL. */
  onFrame(frame: Frame): void;
  /** The stream is over, and the connection has forgotten it. */
  onError(error: MeshError): void;
}

export interface Responder {
  /** Whether it has work that no stream stands for. */
  readonly isBusy: boolean;
  onRequest(frame: Frame): void;
  onMetadata(metadata: Buffer): void;
}
