import { expect, test } from 'vitest';
import { MESSAGES } from '../../src/messaging/messages/limits.js';
import { Memory } from '../../src/messaging/messages/memory.js';
import { VirtualClock } from '../sim/virtual-clock.js';
import { coded } from '../support/fixtures.js';
import { seeded } from '../support/seeded.js';

const LARGEST = { status: 'done', result: Buffer.alloc(MESSAGES.maxResultBytes) };

function setUp() {
  const clock = new VirtualClock();
  const memory = new Memory(clock, seeded('memory'));
  const greet = (node, { sender = 's', turn = 1, open = [] } = {}) => {
    const epoch = memory.hello(node, { sender, turn, open });
    return async (id, settled = [], outcome = LARGEST) =>
      memory.once(node, { sender, turn, epoch, id: String(id), value: Buffer.alloc(0), settled }, async () => outcome);
  };
  return { clock, memory, greet };
}

async function fill(deliver) {
  let count = 0;
  while (count < 5000 && (await deliver(count)).status === 'done') count++;
  return count;
}

test('a sender that settles nothing is held up alone, and none of its ids is forgotten', async () => {
  const { memory, greet } = setUp();
  const deliver = greet('a');
  const count = await fill(deliver);
  expect(memory.usedBytes).toBeLessThanOrEqual(MESSAGES.memoryBytesPerNode);
  expect([(await deliver(count)).status, (await greet('b')(0)).status]).toEqual(['busy', 'done']);
  expect(await deliver(0, [], { status: 'failed' })).toBe(LARGEST);
  expect((await deliver(count, ['0', '1'])).status).toBe('done');
});

test('all senders together are bounded, until silent ones are forgotten', async () => {
  const { clock, memory, greet } = setUp();
  const first = greet('first');
  for (let node = 0; node < 10; node++) await fill(greet(`node ${node}`));
  expect((await first(0)).status).toBe('busy');
  expect(memory.usedBytes).toBeLessThanOrEqual(MESSAGES.memoryBytes);
  await clock.run(MESSAGES.retainMs);
  greet('late');
  expect([memory.usedBytes, (await first(0)).status]).toEqual([0, 'stale']);
});

test('an earlier connection is no longer heard, and a hello frees what is not open', async () => {
  const { memory, greet } = setUp();
  const earlier = greet('a');
  for (const id of [1, 2]) await earlier(id, [], { status: 'done' });
  greet('a', { turn: 2, open: ['2'] });
  expect([memory.usedBytes, (await earlier(1)).status]).toEqual([MESSAGES.entryBytes, 'stale']);
});

test('the number of senders is bounded, for each node and in all', async () => {
  const { greet } = setUp();
  const all = Array.from({ length: MESSAGES.sendersPerNode + 1 }, (_, index) => greet('a', { sender: `s${index}` }));
  expect([(await all[0](1)).status, (await all[1](1)).status]).toEqual(['stale', 'done']);
  for (let node = MESSAGES.sendersPerNode; node < MESSAGES.senders; node++) greet(`node ${node}`);
  expect(() => greet('one more')).toThrow(coded('LIMIT_REACHED'));
});
