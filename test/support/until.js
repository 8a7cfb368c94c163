import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves with the first truthy result of `check`. A throw counts as "not yet", and is shown at the time-out. */
export async function until(check, { timeoutMs = 20_000, everyMs = 10 } = {}) {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    let cause;
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadlineMs) throw new Error(`Timed out waiting for ${check}`, { cause });
    await sleep(everyMs);
  }
}
