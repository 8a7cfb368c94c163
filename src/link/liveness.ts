import { type Control, isWhole } from '../frame/control.js';
import { Alarm, type Clock } from '../runtime/clock.js';
import { LINK } from '../runtime/limits.js';
import type { Latency } from './latency.js';
import type { Loss } from './loss.js';

/** Enough to match the answers of a link that takes the longest time-out to give them. */
const PROBES_KEPT = LINK.maxAnswerTimeoutMs / LINK.probeIntervalMs;
/** The first samples set the cost, and the very first meets both ends at their busiest. */
const OPENING_PROBES = 3;

export interface Watched {
  readonly rxBytes: number;
  readonly txBytes: number;
  readonly latency: Latency;
  readonly loss: Loss;
  readonly dialled: boolean;
  sendControl(message: Control): void;
  /** Called at every check while the link lives. */
  checked(): void;
  silent(waitedMs: number): void;
}

/**
 * Probes a link twice a second while it carries frames, and rarely otherwise. Probes and answers both say how many
 * bytes their sender has received. Only a rise in that number proves both directions, so one-way silence shows,
 * and a slow link that is still delivering is not taken for dead.
 */
export class Liveness {
  private readonly alarm: Alarm;
  private readonly probes = new Map<number, { atMs: number; txBytes: number }>();
  private lastProbeId = 0;
  private carriedFrames = false;
  private dueMs = 0;
  /** Since when a probe has been out with no sign that anything reaches the other end. */
  private waitingSinceMs: number | undefined;
  private confirmedBytes = 0;
  private confirmedAtMs = 0;
  private reportedAtMs = 0;
  private heardBytes = 0;
  private heardAtMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly link: Watched,
  ) {
    this.alarm = new Alarm(clock, () => this.check());
  }

  start(): void {
    this.heardAtMs = this.clock.now();
    this.dueMs = this.heardAtMs;
    this.check();
  }

  stop(): void {
    this.alarm.stop();
  }

  /** On the per-packet path. */
  noteFrame(): void {
    if (this.carriedFrames) return;
    this.carriedFrames = true;
    if (this.dueMs - this.clock.now() > LINK.probeIntervalMs) this.checkIn(LINK.probeIntervalMs / 10);
  }

  /** Takes a `probe` or an `answer`. */
  receive({ kind, id, received }: Control): void {
    if (!isWhole(id) || !isWhole(received)) return;
    const nowMs = this.clock.now();
    this.reportedAtMs = nowMs;
    if (received > this.confirmedBytes) {
      this.confirmedBytes = received;
      this.confirmedAtMs = nowMs;
      this.waitingSinceMs = undefined;
    }
    if (kind === 'probe') {
      this.link.sendControl({ kind: 'answer', id, received: this.link.rxBytes });
      return;
    }
    const probe = this.probes.get(id);
    if (!probe) return;
    this.probes.delete(id);
    this.link.latency.add(nowMs - probe.atMs, nowMs);
    this.link.loss.add(probe.txBytes, received, nowMs);
  }

  private check(): void {
    const nowMs = this.clock.now();
    if (this.link.rxBytes > this.heardBytes) {
      this.heardBytes = this.link.rxBytes;
      this.heardAtMs = nowMs;
    }
    // If this process stood still, the answer may be waiting unread.
    if (nowMs - this.dueMs > LINK.probeIntervalMs) this.waitingSinceMs &&= nowMs;
    if (this.waitingSinceMs !== undefined && this.isDead(this.waitingSinceMs, nowMs)) {
      this.link.silent(nowMs - this.waitingSinceMs);
      return;
    }
    this.link.checked();

    // The dialler goes first, and its probe serves both ends.
    const idleLeftMs = this.confirmedAtMs + LINK.idleProbeMs - (this.link.dialled ? 1000 : 0) - nowMs;
    const busy = this.carriedFrames || this.waitingSinceMs !== undefined || this.lastProbeId < OPENING_PROBES;
    this.carriedFrames = false;
    if (busy || idleLeftMs <= 0) this.probe(nowMs);
    else this.checkIn(idleLeftMs);
  }

  private isDead(sinceMs: number, nowMs: number): boolean {
    const timeoutMs = Math.min(
      LINK.maxAnswerTimeoutMs,
      Math.max(LINK.answerTimeoutMs, 4 * this.link.latency.smoothedMs),
    );
    if (nowMs - sinceMs < timeoutMs) return false;
    const nothingArrives = nowMs - this.heardAtMs >= timeoutMs - LINK.probeIntervalMs;
    const nothingLeaves = this.reportedAtMs - sinceMs >= timeoutMs - LINK.probeIntervalMs;
    // Otherwise a large record is trickling in, and the answer may be behind it.
    return nothingArrives || nothingLeaves || nowMs - sinceMs >= LINK.maxAnswerTimeoutMs;
  }

  private probe(nowMs: number): void {
    const id = ++this.lastProbeId;
    this.probes.set(id, { atMs: nowMs, txBytes: this.link.txBytes });
    this.probes.delete(id - PROBES_KEPT);
    this.waitingSinceMs ??= nowMs;
    this.link.sendControl({ kind: 'probe', id, received: this.link.rxBytes });
    this.checkIn(LINK.probeIntervalMs);
  }

  private checkIn(delayMs: number): void {
    this.dueMs = this.clock.now() + delayMs;
    this.alarm.set(delayMs);
  }
}
