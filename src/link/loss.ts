import { LINK } from '../runtime/limits.js';

/** Tells from a link's probes whether it loses much of what is sent on it. */
export class Loss {
  private sentBytes = 0;
  private arrivedBytes = 0;
  private badSamples = 0;
  private lossyUntilMs = -Infinity;

  isHigh(nowMs: number): boolean {
    return nowMs < this.lossyUntilMs;
  }

  /** How much had been sent before a probe, and how much had arrived when the probe did. */
  add(sentBytes: number, arrivedBytes: number, nowMs: number): void {
    const sent = sentBytes - this.sentBytes;
    if (sent < LINK.lossSampleBytes) return;
    const share = 1 - (arrivedBytes - this.arrivedBytes) / sent;
    this.sentBytes = sentBytes;
    this.arrivedBytes = arrivedBytes;
    // Frames are small while it counts as lossy, so the same path then loses a much smaller share.
    const isBad = share > (this.isHigh(nowMs) ? LINK.stillLossyShare : LINK.lossyShare);
    this.badSamples = isBad ? this.badSamples + 1 : 0;
    if (this.badSamples >= 2) this.lossyUntilMs = nowMs + LINK.lossyMs;
  }
}
