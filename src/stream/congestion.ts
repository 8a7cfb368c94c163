import { FlowFlag } from '../frame/layout.js';
import { CHANNEL } from '../runtime/limits.js';

const BACK_OFF = 0.7;
/** A loss while the round trip is near its least was more likely a bad line than a full queue (as in TCP Veno). */
const BACK_OFF_WITHOUT_QUEUE = 0.85;
const QUEUE_FROM_RTT_FACTOR = 1.1;
/** Past slow start, a round trip adds two small segments or this share of the window, whichever is more. */
const GROWTH_SHARE = 1 / 32;

/** How much may be in flight. Relays say when their queues grow, so it mostly slows down before anything is lost. */
export class Congestion {
  windowBytes: number = CHANNEL.initialWindowBytes;
  rttMs: number = CHANNEL.firstRttMs;
  rttSpreadMs = CHANNEL.firstRttMs / 2;
  private leastRttMs = Infinity;
  private measured = false;
  private slowStartBytes = Infinity;
  /** What was sent up to this transmission met the old window, and says nothing of the new one. */
  private reducedAt = 0;

  /** A window is several segments, so that one loss is noticed by the next, and a slow link is not long busy. */
  get segmentBytes(): number {
    return Math.max(CHANNEL.minSegmentBytes, Math.floor(this.windowBytes / 8));
  }

  /** RFC 6298. */
  addRtt(sampleMs: number): void {
    this.rttSpreadMs = this.measured ? (3 * this.rttSpreadMs + Math.abs(this.rttMs - sampleMs)) / 4 : sampleMs / 2;
    this.rttMs = this.measured ? (7 * this.rttMs + sampleMs) / 8 : sampleMs;
    this.leastRttMs = Math.min(this.leastRttMs, sampleMs);
    this.measured = true;
  }

  /** `inFlightBytes` is from before this acknowledgement: a window that is not being used has not been tested. */
  acknowledged(bytes: number, flow: number, inFlightBytes: number, transmission: number, lastSent: number): void {
    if (flow <= FlowFlag.Decrease) this.reduce(BACK_OFF, transmission, lastSent);
    if (flow < FlowFlag.Increase || transmission <= this.reducedAt || 2 * inFlightBytes < this.windowBytes) return;
    const share =
      this.windowBytes < this.slowStartBytes
        ? 1
        : Math.max(GROWTH_SHARE, (2 * CHANNEL.minSegmentBytes) / this.windowBytes);
    this.windowBytes = Math.min(CHANNEL.maxWindowBytes, this.windowBytes + bytes * share);
  }

  lost(transmission: number, lastSent: number): void {
    const isQueued = this.windowBytes < this.slowStartBytes || this.rttMs > QUEUE_FROM_RTT_FACTOR * this.leastRttMs;
    this.reduce(isQueued ? BACK_OFF : BACK_OFF_WITHOUT_QUEUE, transmission, lastSent);
  }

  /** At most once a round trip. */
  private reduce(factor: number, transmission: number, lastSent: number): void {
    if (transmission <= this.reducedAt) return;
    this.reducedAt = lastSent;
    this.windowBytes = Math.max(CHANNEL.minWindowBytes, this.windowBytes * factor);
    this.slowStartBytes = this.windowBytes;
  }

  /** After an outage or on another path, nothing is known of the capacity. */
  startOver(lastSent: number): void {
    this.reducedAt = lastSent;
    this.windowBytes = Math.min(this.windowBytes, CHANNEL.initialWindowBytes);
    this.slowStartBytes = Infinity;
    this.leastRttMs = Infinity;
  }
}
