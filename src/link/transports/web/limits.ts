import { LINK } from '../../../runtime/limits.js';

const KIB = 1024;
const SECOND = 1000;

/** The limits of `tls://`, `ws(s)://` and `http(s)://`. */
export const WEB = {
  /** From the accept to the end of the TLS handshake and of the request that opens a link. */
  openTimeoutMs: 10 * SECOND,
  /** Sockets in that state, for each listener. One more ends the oldest. */
  maxOpeningSockets: LINK.maxPendingHandshakes,
  maxHeaderBytes: 16 * KIB,
  /** A WebSocket message, or the body of a poll or a post. */
  maxMessageBytes: 1024 * KIB,
  /** Unacknowledged bytes on `http(s)://`. In base64 they fit the 1 MiB body that nginx allows by default. */
  windowBytes: 256 * KIB,
  /** What a message counts for besides its bytes, so that the window bounds their number too. */
  messageCostBytes: 64,
  /** Held for an end that does not keep to the window, before it is dropped. */
  maxBacklogBytes: 1024 * KIB,
  /** The longest that a poll stays unanswered: well below the minute after which proxies give up. */
  pollMs: 25 * SECOND,
  /** The dialler drops a spare socket before the listener does, so that no request meets a closing one. */
  spareSocketMs: 20 * SECOND,
  pollingSocketMs: 60 * SECOND,
  maxPollingSockets: 2 * LINK.maxLinks,
  certificateDays: 365,
} as const;
