export const OBFS = {
  /** What one TCP packet with timestamps carries at an MTU of 1,500. */
  maxSegmentBytes: 1448,
  /** Each end of each connection draws the most that it pads a write from this range. */
  paddingCeilingBytes: { least: 64, most: 512 },
  /** From the start of a dial. Under the dialler's own time-out, whose advice would not name the secret. */
  answerTimeoutMs: 8000,
  /** What the answer still gets when connecting took nearly all of that. */
  minAnswerWaitMs: 1000,
  /** How long a connection that has not shown the secret is read and ignored. */
  silenceMs: { least: 20_000, most: 120_000 },
  /** Such connections, for each listener. */
  maxStrangers: 512,
  maxSalts: 65_536,
  /** What may arrive before anyone reads the connection. */
  maxUnreadBytes: 4 * 1024 * 1024,
} as const;
