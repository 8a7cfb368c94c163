import { Alarm, type Clock } from '../runtime/clock.js';
import { ROUTER } from '../runtime/limits.js';

/**
 * Holds back an announcement that would only change costs. A flood keeps nodes busy, which shows in round trips, and
 * announcing those as costs would feed the flood. So it waits until this node has been calm for a while.
 */
export class CostHold {
  private readonly alarm: Alarm;
  private sinceMs = 0;
  private dueMs = 0;

  constructor(
    private readonly clock: Clock,
    /** When this node last had more flooded frames than it could handle at once. */
    private readonly floodedAtMs: () => number,
    private readonly release: () => void,
  ) {
    this.alarm = new Alarm(clock, () => this.check());
  }

  costChanged(): void {
    if (this.alarm.isSet) return;
    this.sinceMs = this.clock.now();
    this.wait(ROUTER.coalesceMs);
  }

  close(): void {
    this.alarm.stop();
  }

  private wait(delayMs: number): void {
    this.dueMs = this.clock.now() + delayMs;
    this.alarm.set(delayMs);
  }

  private check(): void {
    const nowMs = this.clock.now();
    // A late timer shows load of any kind, also that of other nodes on the same processor.
    const isBusy = nowMs - this.dueMs > ROUTER.lateTimerMs || nowMs - this.floodedAtMs() < ROUTER.busyCostWaitMs;
    if (isBusy && nowMs - this.sinceMs < ROUTER.maxCostWaitMs) this.wait(ROUTER.busyCostWaitMs);
    else this.release();
  }
}
