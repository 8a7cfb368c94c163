import type { FrameCipher } from '../frame/cipher.js';
import { SESSION } from '../runtime/limits.js';

/** What one handshake gave. */
export interface SessionKeys {
  readonly cipher: FrameCipher;
  /** The epoch on frames to this node, which it chose, and on frames from it. */
  readonly receiveEpoch: number;
  readonly sendEpoch: number;
  readonly initiated: boolean;
  readonly createdAtMs: number;
  /** Changes when the other end has lost what it knew of the session. */
  readonly remoteInstance: Buffer;
}

/** Keys from a handshake that this node answered. It may have been a replay, until a frame arrives under them. */
export interface OfferedKeys extends SessionKeys {
  readonly opening: Buffer;
  readonly openingTime: number;
  readonly answer: Uint8Array;
}

/** A session's keys: the one to send with, those that late frames may still use, and those not yet confirmed. */
export class KeyRing {
  /** Newest first. */
  private confirmed: SessionKeys[] = [];
  private offered: OfferedKeys[] = [];

  get current(): SessionKeys | undefined {
    return this.confirmed[0];
  }

  find(receiveEpoch: number): SessionKeys | undefined {
    for (const keys of this.confirmed) if (keys.receiveEpoch === receiveEpoch) return keys;
    return this.offered.find((keys) => keys.receiveEpoch === receiveEpoch);
  }

  isConfirmed(keys: SessionKeys): boolean {
    return this.confirmed.includes(keys);
  }

  offeredFor(opening: Uint8Array): OfferedKeys | undefined {
    return this.offered.find((keys) => keys.opening.equals(opening));
  }

  /** Never touches a confirmed key, so a replayed handshake cannot disturb a live session. */
  offer(keys: OfferedKeys): void {
    // Replays are older than the real thing, so they push out each other.
    const kept = this.offered.sort((a, b) => b.openingTime - a.openingTime).slice(0, SESSION.maxUnconfirmedKeys - 1);
    this.offered = [...kept, keys];
  }

  /** Makes `keys` the ones to send with. Those of the other end's earlier life go, or a held-back frame could revive them. */
  confirm(keys: SessionKeys): void {
    const sameLife = (other: SessionKeys) => other !== keys && other.remoteInstance.equals(keys.remoteInstance);
    this.offered = this.offered.filter(sameLife);
    this.confirmed = [keys, ...this.confirmed.filter(sameLife)].slice(0, SESSION.maxConfirmedKeys);
  }

  expire(nowMs: number): void {
    const isAlive = ({ createdAtMs }: SessionKeys) => nowMs - createdAtMs < SESSION.receiveKeyLifeMs;
    this.confirmed = this.confirmed.filter(isAlive);
    this.offered = this.offered.filter(isAlive);
  }
}
