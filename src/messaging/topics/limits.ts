const [SECOND, KIB, MIB] = [1000, 1024, 1024 * 1024];

export const TOPICS = {
  maxValueBytes: MIB,
  maxKeyLength: 1024,
  /** Of one node, to one topic. */
  maxSubscriptions: 64,
  /** Of one node as a publisher sees it, with those that have ended and still owe the answer to a batch. */
  maxOutboxes: 256,
  /** That one node publishes to at a time. */
  maxTopics: 1024,

  /** A topic's first message waits this long for a first subscriber, and any message for a node being connected to. */
  findMs: 2 * SECOND,
  /** A topic's first message waits at least this long, for the announcements that are under way. */
  settleMs: 100,
  connectTimeoutMs: 5 * SECOND,
  firstRetryMs: 100,
  maxRetryMs: 5 * SECOND,
  /** How long messages are kept for a node that cannot be reached. One lost dial of a link takes 10 s by itself. */
  graceMs: 30 * SECOND,
  /** How often a subscriber looks whether a change of friends has changed what a publisher may see. */
  reviewMs: 5 * SECOND,
  /** After its last subscription, how long a subscriber waits for publishers to hang up. */
  farewellMs: SECOND,
  idleMs: 60 * SECOND,

  /** At the publisher, for each subscription. */
  queueLength: 1024,
  queueBytes: 8 * MIB,
  /** How long a full queue may take to empty by half, before its subscriber counts as slow. */
  patienceMs: SECOND,
  batchLength: 128,
  batchBytes: 256 * KIB,
  /** Calls of `publish` that wait their turn, over all topics. */
  maxPending: 65_536,
  maxPendingBytes: 64 * MIB,
  /** At the subscriber: batches that wait for one subscription's handler. */
  maxBatchesPerNode: 2,
  maxWaitingBytes: 64 * MIB,

  filterComparisons: 64,
  filterDepth: 8,
  filterTextLength: 256,
} as const;
