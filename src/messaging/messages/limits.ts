const [SECOND, KIB, MIB] = [1000, 1024, 1024 * 1024];

export const MESSAGES = {
  maxValueBytes: MIB,
  maxResultBytes: 16 * KIB,
  maxIdLength: 64,
  maxErrorLength: 1024,
  timeoutMs: 60 * SECOND,
  connectTimeoutMs: 5 * SECOND,
  firstRetryMs: 100,
  maxRetryMs: 2 * SECOND,
  /** Towards one service. Further messages wait their turn at the sender. */
  maxInFlight: 256,
  /** What one node's calls of `send` may hold in all. */
  maxPending: 65_536,
  maxPendingBytes: 256 * MIB,
  idleMs: 30 * SECOND,

  /** How long a receiver remembers a sender that it does not hear from. */
  retainMs: 600 * SECOND,
  /** What a remembered message counts as, besides its value and its outcome. */
  entryBytes: 512,
  memoryBytesPerNode: 16 * MIB,
  memoryBytes: 128 * MIB,
  sendersPerNode: 16,
  senders: 4096,
} as const;
