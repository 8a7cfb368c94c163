/** Every timer and limit of the protocol layers. docs/limits.md lists the ones that an operator can run into. */

const KIB = 1024;
const MIB = 1024 * KIB;
const SECOND = 1000;
const MINUTE = 60 * SECOND;

export const CONTROL = {
  maxDepth: 16,
  /** Signed frames that this node handles: by way of one neighbour, one node behind it, and one behind that. */
  signedRates: [
    { perSecond: 800, burst: 4000 },
    { perSecond: 400, burst: 2000 },
    { perSecond: 200, burst: 1000 },
  ],
  /** Errors sent back over one link. */
  errorRate: { perSecond: 20, burst: 40 },
  replyTimeoutMs: 5 * SECOND,
  routeTimeoutMs: 10 * SECOND,
} as const;

export const LINK = {
  maxLinks: 2048,
  maxLinksPerNeighbour: 8,
  maxPendingHandshakes: 512,
  handshakeRate: { perSecond: 200, burst: 1024 },
  handshakeTimeoutMs: 10 * SECOND,
  maxHandshakeBytes: 1024,
  controlRate: { perSecond: 100, burst: 400 },
  /** The least that `?maxFrame=` may be: a 1,280-byte packet with the longest path still fits. */
  minFrameBytes: 2048,
  maxFrameBytes: 65_535,
  readSliceMs: 1,
  maxCost: 65_535,
  hopPenalty: 10,

  probeIntervalMs: 500,
  idleProbeMs: 15 * SECOND,
  answerTimeoutMs: 3 * SECOND,
  maxAnswerTimeoutMs: 30 * SECOND,
  rttWindowMs: 30 * SECOND,
  /** A link that loses this share of its bytes in two samples running asks for small frames, for a while. */
  lossyShare: 0.1,
  stillLossyShare: 0.004,
  lossSampleBytes: 64 * KIB,
  lossyMs: 30 * SECOND,

  firstRedialMs: 250,
  maxRedialMs: MINUTE,
  /** A link that lived this long resets the redial backoff. */
  stableMs: 10 * SECOND,
  networkCheckMs: 5 * SECOND,
  /** How long a closed connection may take to send its last bytes. */
  lingerMs: SECOND,
} as const;

export const QUEUE = {
  normalBytes: 8 * MIB,
  priorityBytes: MIB,
  /** Once all of a node's frames hold this much, each lane gets `tightBytes`. */
  nodeBytes: 64 * MIB,
  tightBytes: 128 * KIB,
  /** What the priority lane may send at a stretch while data waits. Beyond it, the lanes share the link evenly. */
  priorityBurstBytes: 64 * KIB,
  quantumBytes: 16 * KIB,
  flowsPerSource: 64,
  codelTargetMs: 5,
  codelIntervalMs: 100,
  holdDelayMs: 5,
  decreaseDelayMs: 20,
  maxAgeMs: 2 * SECOND,
  batchBytes: 256 * KIB,
  /** After a write that blocked this long, batches shrink so that priority frames do not wait behind them. */
  slowWriteMs: 5,
  slowBatchBytes: 8 * KIB,
  /** A link that blocks this long within one sample, at under 32 Mbit/s, asks for small frames for a while. */
  paceSampleMs: SECOND,
  narrowBlockedMs: 90,
  narrowBytesPerMs: 4000,
  narrowFrameBytes: 6 * KIB,
  narrowMs: 30 * SECOND,
  kernelUnsentBytes: 16 * KIB,
} as const;

export const SWITCH = {
  maxTtl: 64,
  /** A label stays reserved for its neighbour this long, so stale paths fail instead of going astray. */
  labelHoldMs: MINUTE,
} as const;

export const ROUTER = {
  maxNodes: 20_000,
  maxTopologyBytes: 48 * MIB,
  maxAnnouncementBytes: 62 * KIB,
  maxUnknownKinds: 8,
  coalesceMs: 20,
  busyCostWaitMs: 5 * SECOND,
  maxCostWaitMs: 30 * SECOND,
  lateTimerMs: 50,
  ownRate: { perSecond: 2, burst: 8 },
  originRate: { perSecond: 5, burst: 20 },
  neighbourRate: { perSecond: 1000, burst: 20_000 },
  refreshMs: 6 * 60 * MINUTE,
  forgetAfterMs: 10 * MINUTE,
  sweepMs: MINUTE,
  /** How long a link that was reported dead stays out of paths if no announcement follows. */
  suspendMs: 5 * SECOND,

  /** The search for paths takes at most this share of the time, however fast the topology changes. */
  maxSearchShare: 0.1,
  quickSearchNodes: 200,

  floodPauseMs: 5,
  /** To one neighbour. While one waits here, a later version may overtake it, or the neighbour may show that it has it. */
  floodRate: { perSecond: 2000, burst: 200 },
  /** Flooded frames are handled for this long at a stretch. */
  floodSliceMs: 2,
  /** What may wait for that from one neighbour; once all together have `nodeInboxBytes`, `tightInboxBytes`. */
  inboxBytes: 8 * MIB,
  nodeInboxBytes: 32 * MIB,
  tightInboxBytes: 16 * KIB,
  floodBacklogBytes: 64 * KIB,
  firstSyncMs: 2 * SECOND,
  maxSyncMs: 5 * MINUTE,
  syncRate: { perSecond: 2, burst: 10 },

  jumpsForCloneWarning: 4,
  jumpMemoryMs: 5 * MINUTE,
  maxCloneBackoffMs: MINUTE,
} as const;

export const SESSION = {
  maxSessions: 20_000,
  /** The rest is kept for sessions that this node opens. */
  maxSessionsByOthers: 16_000,
  firstRetryMs: 250,
  maxRetryMs: SECOND,
  handshakeTimeoutMs: 10 * SECOND,
  maxWaitingBytes: 256 * KIB,
  maxUnconfirmedKeys: 4,
  maxConfirmedKeys: 4,
  rekeyAfterMs: 2 * MINUTE,
  /** The side that answered the last handshake waits this much longer, so that both do not start one. */
  responderGraceMs: 10 * SECOND,
  rekeyAfterFrames: 2 ** 30,
  sendKeyLifeMs: 5 * MINUTE,
  receiveKeyLifeMs: 6 * MINUTE,
  idleMs: 6 * MINUTE,
  /** How long the way that a handshake came stands in for a route that is not known yet. */
  wayBackMs: 5 * SECOND,
  sweepMs: 10 * SECOND,
} as const;

export const FIREWALL = {
  maxFlows: 262_144,
  maxFragmentedPerNode: 256,
  maxExtensionHeaders: 8,
  tcpIdleMs: 24 * 60 * MINUTE,
  tcpClosingMs: 2 * MINUTE,
  otherIdleMs: 3 * MINUTE,
  fragmentMs: MINUTE,
  sweepMs: 30 * SECOND,
} as const;

export const TUN = {
  readBatchPackets: 64,
  readBatchBytes: 256 * KIB,
  bundleBytes: 8 * KIB,
  quietMs: 10,
  icmpRate: { perSecond: 100, burst: 100 },
} as const;

export const MAX_CONFIG_BYTES = MIB;

export const CHANNEL = {
  /** How often another node may begin its channel anew. */
  beginRate: { perSecond: 2, burst: 16 },
  minSegmentBytes: 1200,
  initialWindowBytes: 32 * KIB,
  minWindowBytes: 6 * KIB,
  maxWindowBytes: 8 * MIB,
  /** How far the sender may run ahead of the first missing segment. */
  maxSpanSegments: 16_384,
  /** Held behind a gap: for a node that has streams open, for one that has none, and for all together. */
  reorderBytes: 16 * MIB,
  strangerReorderBytes: 128 * KIB,
  nodeReorderBytes: 128 * MIB,
  maxAckRanges: 64,
  firstRttMs: 100,
  minProbeMs: 50,
  maxProbeMs: 2 * SECOND,
  keepAliveMs: 15 * SECOND,
  /** An outage of a minute, then a redial that has backed off for as long, and some to spare. */
  outageMs: 150 * SECOND,
} as const;

export const STREAM = {
  defaultMaxPerNode: 65_536,
  defaultBacklog: 1024,
  /** Dials from one node that are turned down at once. Past this, all its streams end. */
  refusalRate: { perSecond: 500, burst: 4096 },
  /** While all callers together are past this, each is held to the sparing rate. */
  nodeRefusalRate: { perSecond: 2000, burst: 8192 },
  sparingRefusalRate: { perSecond: 2, burst: 16 },
  /** Chunks that may wait for a node that takes none: these, and some for each stream that it has had at once. */
  spareNotices: 8192,
  noticesPerStream: 4,
  initialWindowBytes: 64 * KIB,
  maxWindowBytes: 4 * MIB,
  sessionWindowBytes: 64 * MIB,
  /** The part of the session's window that streams may grow into. The rest is always there for new ones. */
  growthBytes: 32 * MIB,
  turnBytes: 16 * KIB,
  maxRequestBytes: 16 * KIB,
  maxErrorLength: 1024,
  /** How long a service may take to check a token or reach its target. */
  acceptTimeoutMs: 10 * SECOND,
  drainMs: 3 * SECOND,
  /** After the drain, how long the last resets may take to be acknowledged. */
  farewellMs: 250,
} as const;

export const SERVICE = {
  maxAdvertised: 128,
  dialTimeoutMs: 10 * SECOND,
  /** How long one provider may take while others wait their turn. */
  attemptMs: 2 * SECOND,
  /** A provider that failed is tried last for this long. */
  avoidMs: 10 * SECOND,
  udpIdleMs: 2 * MINUTE,
  maxUdpClients: 4096,
  udpBacklogBytes: 256 * KIB,
} as const;

export const UDP = {
  cookielessRate: { perSecond: 20, burst: 64 },
  challengeAgainMs: 200,
  firstRepeatMs: 250,
  maxRepeatMs: SECOND,
  /** With this many handshakes pending, a new one must first prove its address. */
  cookieFromPending: 32,
  cookieLifeMs: MINUTE,
  /** On a path that loses little, a frame spans this many datagrams. One lost datagram loses all of it. */
  datagramsPerFrame: 46,
  readBatchDatagrams: 64,
  readBatchBytes: 256 * KIB,
  maxPartials: 32,
  maxPiecesApart: 128,
  reorderRecords: 1024,
  /** Past this, each link puts together only one record at a time. */
  nodePartialBytes: 32 * MIB,
  probeTries: 4,
  probeWaitMs: 400,
  probeAgainMs: 5 * SECOND,
  receiveBufferBytes: 4 * MIB,
} as const;

export const DISCOVERY = {
  trafficCheckMs: SECOND,
  /** Traffic in this many checks in a row is steady. */
  steadyChecks: 2,
  punchRate: { perSecond: 0.1, burst: 8 },
  offerTries: 3,
  answerRate: { perSecond: 0.3, burst: 24 },
  firstPunchPauseMs: MINUTE,
  secondOpeningMs: 1500,
  maxPlaces: 8,
  maxPunchedLinks: 64,

  firstBeaconMs: SECOND,
  beaconMs: 15 * SECOND,
  beaconRate: { perSecond: 50, burst: 200 },
  maxLanLinks: 32,

  defaultAutoLinks: 3,
  autoConnectMs: 5 * SECOND,
  maxPublicUrls: 4,
  maxUrlLength: 200,

  dialRate: { perSecond: 1, burst: 32 },
  firstDialPauseMs: 10 * SECOND,
  maxPauseMs: 30 * MINUTE,
  maxRemembered: 4096,
} as const;

export const EXIT = {
  dialTimeoutMs: 15 * SECOND,
  /** An exit that has failed is tried last for this long. */
  avoidMs: 5 * SECOND,
  /** A connection that has moved nothing for this long is no load. */
  busyMs: 2 * SECOND,
} as const;

export const TUNNEL = {
  maxPerNode: 32,
  maxBindings: 4096,
  maxAnswerBytes: 64 * KIB,
  syncTimeoutMs: 10 * SECOND,
  firstRetryMs: 250,
  maxRetryMs: 10 * SECOND,
  /** How long a visitor waits for a tunnel's owner that is there but does not answer. */
  ownerTimeoutMs: 3 * SECOND,
  maxVisitors: 8192,
  /** For a visitor's TLS hello or HTTP headers. */
  helloTimeoutMs: 10 * SECOND,
  maxHelloBytes: 32 * KIB,
  httpIdleMs: 5 * MINUTE,
  /** How long a service may take to answer a WebSocket upgrade. */
  upgradeTimeoutMs: 30 * SECOND,
  /** How often bindings are saved again while that fails. */
  saveRetryMs: 2 * SECOND,
} as const;
