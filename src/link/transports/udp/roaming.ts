import { randomBytes, timingSafeEqual } from 'node:crypto';
import type { HostPort } from '../../../config/host-port.js';
import { UDP } from '../../../runtime/limits.js';
import { TOKEN_BYTES } from './pieces.js';

export const isSamePlace = (a: HostPort, b: HostPort): boolean => a.port === b.port && a.host === b.host;

/** Enough for the real new address to hold its place beside a few that copy its datagrams. */
const MAX_CLAIMS = 4;

/**
 * Tests the addresses that a link's other end seems to have moved to. A source address can be forged, even by that
 * end itself, so traffic goes to one only once a token that was sent there has come back.
 */
export class Roaming {
  private claims: { place: HostPort; token: Buffer; askedAtMs: number }[] = [];

  /** The token to send to `place`, unless it has just been sent. */
  challenge(place: HostPort, nowMs: number): Buffer | undefined {
    let claim = this.claims.find((other) => isSamePlace(other.place, place));
    if (!claim) {
      claim = { place, token: randomBytes(TOKEN_BYTES), askedAtMs: -Infinity };
      this.claims = [...this.claims.slice(1 - MAX_CLAIMS), claim];
    }
    if (nowMs - claim.askedAtMs < UDP.challengeAgainMs) return undefined;
    claim.askedAtMs = nowMs;
    return claim.token;
  }

  /** The address that `token` proves, if any. */
  echoed(token: Buffer): HostPort | undefined {
    const claim = this.claims.find((other) => timingSafeEqual(other.token, token));
    if (claim) this.claims = [];
    return claim?.place;
  }
}
