import { QUEUE } from '../runtime/limits.js';

/**
 * Tells from how long writes take how much a link should be handed at once. Nothing overtakes what a connection has
 * been given, and at 10 Mbit/s one frame of the largest size holds it for 50 ms.
 */
export class Pace {
  batchBytes: number = QUEUE.batchBytes;
  private narrowUntilMs = -Infinity;
  private sampleFromMs = -Infinity;
  private sampleBytes = 0;
  private blockedMs = 0;

  /** The link is so slow that it should carry only small frames. */
  isNarrow(nowMs: number): boolean {
    return nowMs < this.narrowUntilMs;
  }

  /** Takes a finished write. True when that has changed whether the link is narrow. */
  wrote(bytes: number, startMs: number, nowMs: number): boolean {
    const blocked = nowMs - startMs > QUEUE.slowWriteMs;
    this.batchBytes = blocked
      ? QUEUE.slowBatchBytes
      : Math.min(QUEUE.batchBytes, this.batchBytes + QUEUE.slowBatchBytes);
    if (startMs - this.sampleFromMs > QUEUE.paceSampleMs) {
      this.sampleFromMs = startMs;
      this.sampleBytes = 0;
      this.blockedMs = 0;
    }
    this.sampleBytes += bytes;
    // One long write is as likely a pause of either process as a slow wire, so it takes several.
    if (blocked) this.blockedMs += Math.min(nowMs - startMs, QUEUE.narrowBlockedMs / 3);
    const bytesPerMs = this.sampleBytes / (nowMs - this.sampleFromMs + QUEUE.slowWriteMs);
    const wasNarrow = this.isNarrow(nowMs);
    if (this.sampleBytes > 2 * QUEUE.narrowBytesPerMs * QUEUE.paceSampleMs) this.narrowUntilMs = -Infinity;
    else if (this.blockedMs >= QUEUE.narrowBlockedMs && bytesPerMs <= QUEUE.narrowBytesPerMs)
      this.narrowUntilMs = nowMs + QUEUE.narrowMs;
    return wasNarrow !== this.isNarrow(nowMs);
  }
}
