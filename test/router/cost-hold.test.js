import { expect, test } from 'vitest';
import { CostHold } from '../../src/router/cost-hold.js';
import { VirtualClock } from '../sim/virtual-clock.js';

/** The times at which a run of cost changes is released. `lateMs` gives each timer's lateness in turn. */
async function releases({ floodedUntilMs = -Infinity, lateMs = [] }) {
  const clock = new VirtualClock();
  const loaded = {
    now: () => clock.now(),
    after: (delayMs, action) => clock.after(delayMs + (lateMs.shift() ?? 0), action),
  };
  const times = [];
  const hold = new CostHold(
    loaded,
    () => Math.min(clock.now(), floodedUntilMs),
    () => times.push(clock.now()),
  );
  hold.costChanged();
  await clock.run(10);
  hold.costChanged();
  await clock.run(100_000);
  return times;
}

test.each([
  ['a calm node announces a burst of new costs once, and soon', {}, 20],
  ['a flooded node waits until it has been calm for 5 s', { floodedUntilMs: 7000 }, 15_020],
  ['a node whose timers are late waits until one is on time', { lateMs: [100, 100] }, 10_220],
  ['a flood that never ends holds costs back for 30 s', { floodedUntilMs: Infinity }, 30_020],
])('%s', async (_, load, atMs) => {
  expect(await releases(load)).toEqual([atMs]);
});
