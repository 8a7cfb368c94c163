export const DEMO = {
  minNodes: 3,
  defaultNodes: 12,
  maxNodes: 50,
  /** How long the banner waits for a route to every node. */
  convergeMs: 10_000,
  /** Each stream writes once in this time. */
  tickMs: 200,
  /** The average of one stream. It swings between a fifth of this and nearly twice as much. */
  bytesPerSecond: 60_000,
  redialMs: 1000,
} as const;
