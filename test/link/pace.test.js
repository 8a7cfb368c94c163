import { expect, test } from 'vitest';
import { Pace } from '../../src/link/pace.js';
import { QUEUE } from '../../src/runtime/limits.js';

/** Whether a link is narrow after these writes, each `[bytes, milliseconds]`, and again a while later. */
function narrowAfter(writes) {
  const pace = new Pace();
  let nowMs = 0;
  for (const [bytes, tookMs] of writes) {
    pace.wrote(bytes, nowMs, nowMs + tookMs);
    nowMs += tookMs;
  }
  return [pace.isNarrow(nowMs), pace.isNarrow(nowMs + QUEUE.narrowMs)];
}

test('a link that is filled at 10 Mbit/s is narrow, until it has not been for a while', () => {
  expect(narrowAfter(Array(4).fill([65_000, 52]))).toEqual([true, false]);
});

test.each([
  ['is filled at 100 Mbit/s', Array(100).fill([130_000, 10])],
  ['carries little', Array(1000).fill([100, 1])],
  ['was slow and has become quick', [...Array(4).fill([65_000, 52]), ...Array(40).fill([256_000, 1])]],
  ['pauses once', [[100, 900]]],
])('a link that %s is not narrow', (_, writes) => {
  expect(narrowAfter(writes)).toEqual([false, false]);
});
