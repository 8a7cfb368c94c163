import { setImmediate as settle } from 'node:timers/promises';
import TinyQueue from 'tinyqueue';

/** Time that jumps to the next deadline. Promises settle between deadlines, so a run is the same each time. */
export class VirtualClock {
  #nowMs = 0;
  #order = 0;
  #timers = new TinyQueue([], (a, b) => a.dueMs - b.dueMs || a.order - b.order);

  now() {
    return this.#nowMs;
  }

  wallMs() {
    return this.#nowMs;
  }

  after(delayMs, action) {
    const timer = { dueMs: this.#nowMs + Math.max(0, Math.ceil(delayMs)), order: this.#order++, action };
    this.#timers.push(timer);
    return {
      cancel() {
        timer.action = undefined;
      },
    };
  }

  soon(action) {
    this.after(0, action);
  }

  get pendingTimers() {
    return this.#timers.data.filter(({ action }) => action).length;
  }

  async run(durationMs) {
    const endMs = this.#nowMs + durationMs;
    await settle();
    while (this.#timers.peek()?.dueMs <= endMs) {
      this.#nowMs = this.#timers.peek().dueMs;
      while (this.#timers.peek()?.dueMs === this.#nowMs) this.#timers.pop().action?.();
      await settle();
    }
    this.#nowMs = endMs;
  }

  /** Resolves with the virtual milliseconds that it took until `check` held. */
  async until(check, withinMs = 10_000, stepMs = 10) {
    const startMs = this.#nowMs;
    await this.run(0);
    while (!check()) {
      if (this.#nowMs - startMs >= withinMs) throw new Error(`Not within ${withinMs} virtual ms: ${check}`);
      await this.run(stepMs);
    }
    return this.#nowMs - startMs;
  }

  /** Runs the clock until the promise settles, and passes on its result. */
  async finish(promise, withinMs = 60_000) {
    let settled = false;
    const done = () => {
      settled = true;
    };
    promise.then(done, done);
    await this.until(() => settled, withinMs);
    return promise;
  }
}
