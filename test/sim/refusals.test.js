import { expect, test } from 'vitest';
import { STREAM } from '../../src/runtime/limits.js';
import { ChunkType } from '../../src/stream/chunks.js';
import { streamPair } from './stream-pair.js';

/** The distinct error codes of that many dials at once. */
async function dialNothing(mesh, from, to, count) {
  const dials = Array.from({ length: count }, () => from.dial(`[${to.address}]:9`).catch(({ code }) => code));
  return new Set(await mesh.clock.finish(Promise.all(dials)));
}

test('a node that keeps asking for what it cannot have is cut off, and hears so at once', async () => {
  const { mesh, a, z, near } = await streamPair();
  const startMs = mesh.clock.now();
  const codes = await dialNothing(mesh, a, z, STREAM.refusalRate.burst + 1000);
  expect(codes).toContain('NODE_RESTARTED');
  expect(codes).not.toContain('TIMEOUT');
  expect(near.errored.message).toMatch(/given up its streams/);
  expect(mesh.clock.now() - startMs).toBeLessThan(2000);
  expect(z.status().drops['stream-limit']).toBeGreaterThan(0);
});

test('callers that are refused too often together are cut off, and one that errs now and then is not', async () => {
  const { mesh, a, z, b, c, d, e, near } = await streamPair({ chains: 'a-z b-z c-z d-z e-z' });
  const floods = [b, c, d, e].map((node) =>
    Array.from({ length: STREAM.refusalRate.burst - 100 }, () =>
      node.dial(`[${z.address}]:9`).catch(({ code }) => code),
    ),
  );
  expect(await mesh.clock.finish(Promise.all(floods.flat()))).toContain('NODE_RESTARTED');
  expect(await dialNothing(mesh, a, z, 10)).toEqual(new Set(['UNKNOWN_SERVICE']));
  expect(near.destroyed).toBe(false);
});

test('answers do not pile up for a node that takes none', async () => {
  const { z, far } = await streamPair();
  const [mux] = z.layers.streams.channels.riders();
  const pile = (count) => {
    for (let index = 0; index < count; index++) mux.outlet.notify(ChunkType.Reset, 1001);
    mux.receive(Buffer.alloc(0));
  };
  pile(STREAM.spareNotices);
  expect(far.destroyed).toBe(false);
  pile(10);
  expect(far.errored.code).toBe('PROTOCOL_ERROR');
});
