import type { PeerUrl } from '../config/peer-url.js';
import type { Drops } from '../runtime/drops.js';
import type { MeshError } from '../runtime/error.js';

export interface Receiver {
  /** `bytes` is lent for the call only. */
  data(bytes: Uint8Array): void;
  /** The connection is gone. Not called after `close`. */
  end(error: MeshError): void;
}

/** What a connection of datagrams needs of its link, since anyone can send it anything. */
export interface RecordReceiver {
  /** Borrows one whole record, and says whether it is authentic and the newest yet. A bad one is only dropped. */
  record(bytes: Uint8Array): boolean;
  maxFrameChanged(): void;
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
  /** Only on a connection of datagrams: the handshake is over, and from here on it carries records. */
  readonly beginRecords?: (link: RecordReceiver) => void;
  /** Only where a large frame is more easily lost than a small one. */
  readonly maxFrameBytes?: (lossy: boolean) => number;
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
  /** `drops` counts what is turned away before it becomes a connection. */
  listen(url: PeerUrl, accept: (connection: Connection) => void, drops?: Drops): Promise<Listener>;
  /** Sends a packet that means nothing towards `url`, for at most `hops`, so that a NAT lets its dial in. */
  openWay?(url: PeerUrl, hops: number): Promise<void>;
}
