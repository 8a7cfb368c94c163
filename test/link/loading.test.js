import { expect, test, vi } from 'vitest';

test('a transport is loaded only when a URL needs it', async () => {
  const loaded = [];
  for (const name of ['unix', 'udp', 'tls', 'ws', 'http', 'obfs']) {
    vi.doMock(`../../src/link/transports/${name}.js`, (original) => {
      loaded.push(name);
      return original();
    });
  }
  const { localNode } = await import('../support/fixtures.js');
  await localNode();
  expect(loaded).toEqual([]);
  await localNode({ listen: ['udp://127.0.0.1:0'] });
  expect(loaded).toEqual(['udp']);
});
