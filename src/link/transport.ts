import type { PeerUrl } from '../config/peer-url.js';
import type { MeshError } from '../runtime/error.js';

export interface Receiver {
  /** `bytes` is lent for the call only. */
  data(bytes: Uint8Array): void;
  /** The connection is gone. Not called after `close`. */
  end(error: MeshError): void;
}

/** Bytes to and from one other node. The handshake and all protection run inside it. */
export interface Connection {
  /** The other end, for display. */
  readonly url: string;
  /** Starts delivery, or hands it to another receiver. */
  read(receiver: Receiver): void;
  /**
   * Each chunk is one whole message or record, lent until `done`. That is called once, never from within `write`,
   * when the connection can take more or has ended.
   */
  write(chunks: readonly Uint8Array[], done: () => void): void;
  /** Ends it, after a short chance for what was written to leave. */
  close(): void;
}

export interface Listener {
  /** With the real port. */
  readonly url: PeerUrl;
  /** Stops accepting. Connections stay. */
  close(): void;
}

export interface Transport {
  dial(url: PeerUrl, signal: AbortSignal): Promise<Connection>;
  listen(url: PeerUrl, accept: (connection: Connection) => void): Promise<Listener>;
}
