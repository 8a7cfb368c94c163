const KIB = 1024;
const MIB = 1024 * KIB;

/** Every size, count and time of the calls layer. */
export const CALLS = {
  /** A message's data, before and after compression: the default, and the most that can be set. */
  messageBytes: 4 * MIB,
  mostMessageBytes: 100 * MIB,
  metadataBytes: 64 * KIB,
  errorBytes: 64 * KIB,
  /** What a frame's 24-bit length can say. */
  frameBytes: 2 ** 24 - 1,
  leastFragmentBytes: 64,
  /** Messages in reassembly on one connection. Together they may hold twice the largest message. */
  partialMessages: 1024,
  compressFromBytes: 256,
  /** Methods whose routing metadata a client keeps encoded. */
  rememberedRoutes: 256,

  /** Handlers that run at once for one connection. The same for unread sources, and for calls that wait for a lease. */
  calls: 16_384,
  /** Connections to one service, with those that wait to be resumed. The same for streams that are not yet set up. */
  connections: 4096,
  connectionsPerAddress: 1024,
  /** What a service holds for one node, as work and again in buffers: so many of the largest message, or this much. */
  heldMessages: 64,
  heldBytes: 64 * MIB,
  /** The least that can be set, in the same way. */
  leastHeldMessages: 4,
  leastHeldBytes: 4 * MIB,
  /** All nodes together may have so many times as much. */
  heldShares: 4,
  /** What a running handler and a waiting frame count as, beside their bytes. */
  callOverheadBytes: KIB,
  frameOverheadBytes: 128,
  /** Items that a reader asks for ahead of its program. */
  prefetch: 32,
  /** A producer that never has to wait lets timers and input run after this many items. */
  itemsPerTurn: 1024,
  sourceTimeoutMs: 30_000,

  /** Frames are joined into writes of about this size. */
  writeBytes: 64 * KIB,
  /** With this much unwritten, producers wait. */
  congestedBytes: 256 * KIB,
  /** With this much unwritten, a server stops reading. A client never does, or both could wait for ever. */
  pauseBytes: MIB,
  /** With this much unwritten, a client refuses calls from the server, and after so many refusals it hangs up. */
  refuseBytes: 64 * MIB,
  unreadAnswers: 16_384,

  /** A stream's first frame, which anyone that `allow` lets in can send. */
  setupBytes: 128 * KIB,
  setupTimeoutMs: 10_000,
  keepAliveMs: 20_000,
  lifetimeMs: 90_000,
  leastLifetimeMs: 100,
  mostLifetimeMs: 600_000,
  /** How long a closed connection's last bytes may make no progress, and then how long the other end has to close. */
  flushMs: 10_000,
  lingerMs: 500,

  resumeTimeoutMs: 60_000,
  /** Unacknowledged frames kept for a resume, on top of one message of the largest size. */
  resumeBytes: 8 * MIB,
  resumeTokenBytes: 256,
  /** A RESUME passes no `authenticate`, so at a service that has one its token must be too long to guess. */
  leastSecretTokenBytes: 16,
  /** After sending this much, a resumable connection asks how far the other end has read. */
  askEveryBytes: 128 * KIB,
  firstRetryMs: 50,
  longestRetryMs: 2000,
} as const;
