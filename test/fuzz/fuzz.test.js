import { expect, test } from 'vitest';
import { FrameBuilder } from '../../src/frame/builder.js';
import { withMarkedPools } from './marker.js';
import { ofBytes, runRound } from './target.js';
import { TARGETS } from './targets.js';

test.each(Object.keys(TARGETS))('%s', async (name) => {
  const { cases, finding } = await runRound(name, TARGETS[name], 0);
  expect(finding).toBeUndefined();
  expect(cases).toBeGreaterThan(10);
});

test('a parser that trusts a length is found out, and its input is shown', async () => {
  const careless = ofBytes([Buffer.of(1, 7)], (bytes) => bytes.readUInt8(bytes[0]));
  expect((await runRound('careless', careless, 0)).finding).toMatch(/input: [0-9a-f]*\nRangeError/);
});

test('bytes of a pooled buffer that nobody wrote are noticed', async () => {
  const unwritten = withMarkedPools((look) => look(new FrameBuilder().allocate(17, 8).message));
  await expect(unwritten).rejects.toThrow('shows through');
});
