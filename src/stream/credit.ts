import type { Clock } from '../runtime/clock.js';
import { STREAM } from '../runtime/limits.js';

const SESSION_STEP_BYTES = 1024 * 1024;

/** What the other end may still send in this session, over all streams. It bounds the memory of unread data. */
export class SessionCredit {
  /** What stream windows have not yet grown into. */
  growthBytes: number = STREAM.growthBytes;
  private leftBytes: number = STREAM.sessionWindowBytes;
  private owedBytes = 0;

  constructor(
    readonly clock: Clock,
    readonly rttMs: () => number,
    private readonly grant: (bytes: number) => void,
  ) {}

  /** False when the other end has sent more than it was given. */
  spend(bytes: number): boolean {
    this.leftBytes -= bytes;
    return this.leftBytes >= 0;
  }

  restore(bytes: number): void {
    this.owedBytes += bytes;
    if (this.owedBytes === 0 || (this.owedBytes < SESSION_STEP_BYTES && this.leftBytes >= SESSION_STEP_BYTES)) return;
    this.grant(this.owedBytes);
    this.leftBytes += this.owedBytes;
    this.owedBytes = 0;
  }
}

/**
 * What the other end may still send on one stream. The window grows while it is what holds a quick reader back, and
 * only by what the session can spare, so a stream that stalls later cannot take the room of others.
 */
export class StreamCredit {
  unreadBytes = 0;
  private windowBytes: number = STREAM.initialWindowBytes;
  private owedBytes = 0;
  private grantedAtMs = 0;

  constructor(private readonly session: SessionCredit) {}

  spend(bytes: number): boolean {
    this.unreadBytes += bytes;
    return this.unreadBytes + this.owedBytes <= this.windowBytes;
  }

  /** The program has taken `bytes`. Returns the credit to send now, if any. */
  read(bytes: number): number {
    const { session } = this;
    this.unreadBytes -= bytes;
    this.owedBytes += bytes;
    session.restore(bytes);
    if (4 * this.owedBytes < this.windowBytes) return 0;

    const nowMs = Math.floor(session.clock.now());
    const quick = nowMs - this.grantedAtMs <= 2 * session.rttMs() + 2;
    const spareBytes = Math.min(this.windowBytes, STREAM.maxWindowBytes - this.windowBytes, session.growthBytes >> 3);
    const slackBytes = Math.min(this.owedBytes >> 3, this.windowBytes - STREAM.initialWindowBytes);
    const changeBytes = quick ? spareBytes : -slackBytes;
    const creditBytes = this.owedBytes + changeBytes;
    this.windowBytes += changeBytes;
    session.growthBytes -= changeBytes;
    this.owedBytes = 0;
    this.grantedAtMs = nowMs;
    return creditBytes;
  }

  /** What is still unread is the program's from here on. */
  close(): void {
    this.session.restore(this.unreadBytes);
    this.session.growthBytes += this.windowBytes - STREAM.initialWindowBytes;
  }
}
