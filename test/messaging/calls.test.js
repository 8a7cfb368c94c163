import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { expect, test } from 'vitest';
import { resumeFrame } from '../../src/messaging/rsocket/control.js';
import { Code } from '../../src/messaging/rsocket/errors.js';
import { encodeFrame, Flag, frameOf, Type } from '../../src/messaging/rsocket/frames.js';
import { MeshError } from '../../src/runtime/error.js';
import { coded } from '../support/fixtures.js';
import { seeded } from '../support/seeded.js';
import { all, bench, count, echo, request, setup, upTo } from './call-bench.js';

test('calls, fires and metadata go both ways, and one turn is one write', async () => {
  const heard = [];
  const world = bench(
    {
      echo,
      note: (value) => void heard.push(value),
      ask: (value, { peer, address }) => peer.call('double', [value, address]),
    },
    { onMetadata: (metadata) => heard.push(String(metadata)) },
  );
  const client = await world.connect({ handlers: { double: ([n, who], { address }) => [2 * n, who, address] } });
  world.writes = 0;
  expect(await world.done(Promise.all(upTo(64).map((n) => client.call('echo', n))))).toEqual(upTo(64));
  expect(world.writes).toBe(2);
  expect(await world.done(client.call('ask', 4))).toEqual([8, 'caller', 'service']);
  expect(await world.done(Promise.all([client.call('echo'), client.call('echo', null)]))).toEqual([undefined, null]);
  client.pushMetadata('pushed');
  await client.fire('note', 'fired');
  await client.close();
  await world.clock.run(1000);
  expect(heard).toEqual(['pushed', 'fired']);
  expect(await client.closed).toBeUndefined();
  await expect(client.call('echo')).rejects.toEqual(coded('CLOSED'));
  expect(world.clock.pendingTimers).toBe(0);
});

test('a service fires, streams, opens a channel and pushes metadata to its client', async () => {
  const heard = [];
  const world = bench({
    async back(_, { peer }) {
      peer.pushMetadata('pushed');
      await peer.fire('note', 'fired');
      return [await all(peer.stream('count', 100)), await all(peer.channel('relay', null, count(100)))];
    },
  });
  const note = (value) => void heard.push(String(value));
  const client = await world.connect({ onMetadata: note, handlers: { note, count, relay: (_, __, input) => input } });
  expect([await world.done(client.call('back')), heard]).toEqual([
    [upTo(100), upTo(100)],
    ['pushed', 'fired'],
  ]);
});

test('an error with a code keeps it, and any other stays in the log', async () => {
  const secret = new Error('secret');
  const world = bench({
    count,
    coded: () => Promise.reject(Object.assign(new Error('too few'), { code: 'STOCK', data: { left: 2 } })),
    broken() {
      throw secret;
    },
    async *half() {
      yield 1;
      throw new MeshError('HALF', 'no more');
    },
  });
  const client = await world.connect();
  const failure = (method) => world.done(client.call(method).catch(echo));
  expect(await failure('coded')).toMatchObject({
    name: 'MeshError',
    code: 'STOCK',
    message: 'too few',
    data: { left: 2 },
  });
  const hidden = await failure('broken');
  expect([hidden.code, hidden.stack.includes('secret'), world.faults]).toEqual(['INTERNAL', false, [secret]]);
  for (const name of ['toString', 'constructor', '__proto__'])
    expect(await failure(name)).toEqual(coded('UNKNOWN_METHOD'));
  expect(await failure('count')).toEqual(coded('INVALID', /stream/));
  const half = client.stream('half');
  expect((await world.done(half.next())).value).toBe(1);
  await expect(world.done(half.next())).rejects.toEqual(coded('HALF'));
});

test('a stream runs only as far as it is read, and leaving it ends the generator', async () => {
  let made = 0;
  let wasAborted;
  const world = bench({
    count,
    async *endless(_, { signal }) {
      try {
        for (;;) yield made++;
      } finally {
        wasAborted = signal.aborted;
      }
    },
  });
  const client = await world.connect();
  expect(await world.done(all(client.stream('count', 3000, { prefetch: 500 })))).toEqual(upTo(3000));
  const endless = client.stream('endless', null, { prefetch: 4 });
  await world.done(endless.next());
  await world.clock.run(1000);
  expect(made).toBe(5);
  await endless.return();
  await world.clock.until(() => wasAborted);
});

test('an abort, a time-out and a lost connection reach the signal', async () => {
  const reasons = [];
  const world = bench({ wait: (_, { signal }) => once(signal, 'abort').then(() => reasons.push(signal.reason.code)) });
  const client = await world.connect();
  const controller = new AbortController();
  const options = [{ signal: controller.signal }, { timeoutMs: 100 }, { signal: AbortSignal.abort() }, undefined];
  const codes = Promise.all(options.map((one) => client.call('wait', 0, one).catch(({ code }) => code)));
  controller.abort();
  await world.clock.run(200);
  world.cut();
  expect(await world.done(codes)).toEqual(['ABORTED', 'TIMEOUT', 'ABORTED', 'CONNECTION_LOST']);
  expect(reasons).toEqual(['ABORTED', 'ABORTED', 'CONNECTION_LOST']);
  expect(await client.closed).toEqual(coded('CONNECTION_LOST'));
});

test('each direction of a channel ends by itself', async () => {
  let rest;
  const world = bench({
    async *scale(factor, _, input) {
      for await (const n of input) yield factor * n;
      yield 'after the input';
    },
    sum: async (_, __, input) => (await all(input)).length,
    early(_, __, input) {
      rest = all(input).catch(echo);
    },
    deaf: () => 'no thanks',
  });
  const client = await world.connect();
  const channel = (...args) => world.done(all(client.channel(...args)));
  expect(await channel('scale', 2, count(100))).toEqual([...upTo(100).map((n) => 2 * n), 'after the input']);
  expect(await channel('sum', null, [1, 2, 3])).toEqual([3]);
  expect(await channel('early', null, count(200))).toEqual([]);
  expect(await world.done(rest)).toEqual(upTo(200));
  expect(await channel('deaf', null, count(Infinity))).toEqual(['no thanks']);
  async function* failing() {
    yield 1;
    throw new MeshError('DISK', 'gone');
  }
  await expect(channel('early', null, failing())).rejects.toEqual(coded('DISK'));
  expect(await world.done(rest)).toEqual(coded('DISK'));
  // Nothing is left in flight, so this closes at once.
  world.acceptor.close();
  expect(await world.done(client.closed)).toBeUndefined();
});

test('an unread source times out and does not hold up the others', async () => {
  const freed = [];
  const frames = (name) => ({
    [Symbol.asyncIterator]: () => ({ next: async () => ({ value: name }), return: () => freed.push(name) }),
  });
  const world = bench(
    {
      async *logs() {
        yield { name: 'unread', frames: frames('unread') };
        yield { name: 'stalled', frames: frames('stalled') };
        yield { name: 'read', header: { lines: 100 }, address: 'elsewhere', frames: count(100) };
      },
    },
    { sourceTimeoutMs: 1000 },
  );
  const client = await world.connect();
  const [unread, stalled, read] = await world.done(all(client.sources('logs')));
  expect([unread.address, read]).toMatchObject([
    'service',
    { name: 'read', header: { lines: 100 }, address: 'elsewhere' },
  ]);
  await world.done(stalled.frames.next());
  expect([await world.done(all(read.frames)), freed]).toEqual([upTo(100), []]);
  await world.clock.run(1100);
  expect(freed).toEqual(['unread', 'stalled']);
  for (const source of [unread, stalled])
    await expect(world.done(all(source.frames))).rejects.toEqual(coded('TIMEOUT'));
});

const upper = { mimeType: 'text/x-upper', encode: (text) => Buffer.from(text.toUpperCase()), decode: String };
test.each([
  [{ codec: 'msgpack' }, { at: new Date(5), bytes: Buffer.of(1) }],
  [{ codec: 'raw', routing: 'plain' }, Buffer.of(0, 255)],
  [{ codec: upper }, 'LOUD'],
  [{ fragmentBytes: 64, compression: 'lz4' }, upTo(500)],
])('%o carries a value there and back', async (options, value) => {
  const world = bench({ echo }, options);
  expect(await world.done((await world.connect(options)).call('echo', value))).toEqual(value);
});

test('a message of 100 MiB arrives', async () => {
  const options = { codec: 'raw', maxMessageBytes: 100 * 2 ** 20 };
  const message = Buffer.alloc(options.maxMessageBytes, 'abcdefg');
  const world = bench({ check: (bytes) => String(bytes.equals(message)) }, options);
  expect(String(await world.done((await world.connect(options)).call('check', message)))).toBe('true');
});

test.each([{}, { fragmentBytes: 1000 }, { compression: 'lz4' }, { resume: true }])(
  'a message over the limit fails alone, with %o',
  async (options) => {
    const world = bench({ echo, make: (length) => 'x'.repeat(length) }, { ...options, maxMessageBytes: 200_000 });
    const [large, small] = [await world.connect(options), await world.connect({ ...options, maxMessageBytes: 1000 })];
    for (const call of [
      () => large.call('echo', 'x'.repeat(500_000)),
      () => large.call('make', 500_000),
      () => small.call('make', 150_000),
      () => small.call('echo', 'x'.repeat(999)),
    ]) {
      await expect(world.done(call())).rejects.toEqual(coded('MESSAGE_TOO_LARGE'));
    }
    expect(await world.done(Promise.all([large.call('echo', 1), small.call('echo', 'x'.repeat(998))]))).toHaveLength(2);
    world.bytes = 0;
    await world.done(large.call('make', 100_000));
    expect(world.bytes < 1000).toBe('compression' in options);
  },
);

test('SETUP is checked for its version, codec and token', async () => {
  const authenticate = async (token, { address }) => token === 'open' && { address };
  const world = bench({ who: (_, { auth }) => auth }, { authenticate, resume: false });
  for (const routing of ['plain', 'composite']) {
    expect(await world.done((await world.connect({ token: 'open', routing })).call('who'))).toEqual({
      address: 'caller',
    });
  }
  await expect(world.connect({ token: 'shut' })).rejects.toEqual(coded('REJECTED_SETUP'));
  await expect(world.connect({ token: 'open', resume: true })).rejects.toEqual(coded('REJECTED_SETUP', /resume/));
  await expect(world.connect({ codec: upper })).rejects.toEqual(coded('UNSUPPORTED_SETUP'));
  await expect(world.connect({ maxMessageBytes: 2 ** 30 })).rejects.toEqual(coded('INVALID_ARGUMENT'));
  const later = setup();
  later.data.writeUInt16BE(2);
  const call = request(Type.REQUEST_RESPONSE, 1, 'who');
  const codes = async (...frames) => (await world.raw(frames)).map(({ n }) => n);
  expect([await codes(later), await codes(call), await codes(setup(), call)]).toEqual([
    [Code.UNSUPPORTED_SETUP],
    [Code.INVALID_SETUP],
    [Code.REJECTED_SETUP],
  ]);
  const mute = world.dial().resume();
  await world.done(once(mute, 'end'));
});

test('frames that make no sense are ignored, and broken rules end the stream or the connection', async () => {
  const world = bench({ echo, hang: () => new Promise(() => {}) }, { maxCalls: 2 });
  const odd = [setup(), frameOf(Type.CANCEL, 9), frameOf(Type.PAYLOAD, 9, Flag.NEXT), frameOf(0x30, 0, Flag.IGNORE)];
  const answers = async (...frames) =>
    (await world.raw([setup(), ...frames])).map(({ type, streamId, n }) => [type, streamId, n]);
  expect(await answers(...odd, request(Type.REQUEST_RESPONSE, 1, 'echo'))).toEqual([[Type.PAYLOAD, 1, 0]]);
  expect(await answers(frameOf(0x30, 0))).toEqual([[Type.ERROR, 0, Code.CONNECTION_ERROR]]);
  expect(await answers(...[1, 3, 5].map((id) => request(Type.REQUEST_RESPONSE, id, 'hang')))).toEqual([
    [Type.ERROR, 5, Code.REJECTED],
  ]);
  const flood = upTo(33).map(() => frameOf(Type.PAYLOAD, 1, Flag.NEXT));
  expect(await answers(request(Type.REQUEST_CHANNEL, 1, 'hang', 1), ...flood)).toEqual([
    [Type.REQUEST_N, 1, 32],
    [Type.ERROR, 1, Code.APPLICATION_ERROR],
  ]);
});

test('a service stops reading from a client that reads no answers', async () => {
  let answered = 0;
  const { acceptor, clock } = bench({ big: () => 'x'.repeat(100_000 + answered++) });
  const stream = new Duplex({ read() {}, write() {} });
  acceptor.accept(stream);
  stream.push(
    Buffer.concat(
      [setup(), ...upTo(500).map((n) => request(Type.REQUEST_RESPONSE, 2 * n + 1, 'big'))].map(encodeFrame),
    ),
  );
  await clock.run(1000);
  expect(answered).toBeGreaterThan(5);
  expect(answered).toBeLessThan(15);
  await clock.run(20_000);
  expect(stream.destroyed).toBe(true);
});

test('a client waits for leases, and one that does not is refused', async () => {
  const world = bench({ time: () => Math.floor(world.clock.now() / 1000) }, { lease: { requests: 2, ttlMs: 1000 } });
  const calls = (client) => world.done(Promise.all(upTo(5).map(() => client.call('time').catch(({ code }) => code))));
  expect(await calls(await world.connect({ lease: true }))).toEqual([0, 0, 1, 1, 2]);
  expect(await calls(await world.connect())).toEqual([2, 2, 'REJECTED', 'REJECTED', 'REJECTED']);
});

test('keepalives hold a quiet connection, and notice a dead one', async () => {
  const world = bench({});
  const client = await world.connect({ keepAliveMs: 100, lifetimeMs: 1000 });
  await world.clock.run(5000);
  await expect(world.done(client.call('any'))).rejects.toEqual(coded('UNKNOWN_METHOD'));
  world.isSilent = true;
  expect(await world.done(client.closed)).toEqual(coded('CONNECTION_LOST', /silent/));
  await world.clock.run(2000);
  expect(world.clock.pendingTimers).toBe(0);
});

test('with resume, cuts at random lose and repeat nothing', async () => {
  const random = seeded('cuts');
  const handled = [];
  const options = { fragmentBytes: 64, resume: { bufferBytes: 4000 } };
  const world = bench({ note: (n) => handled.push(n), relay: (_, __, input) => input }, options);
  const client = await world.connect({ ...options, lease: true });
  const lines = upTo(1000).map((n) => String(n).padEnd(100));
  const notes = async () => {
    for (const n of upTo(200)) await client.call('note', n);
  };
  let isDone = false;
  const work = Promise.all([all(client.channel('relay', null, lines)), notes()]).finally(() => {
    isDone = true;
  });
  let cuts = 0;
  for (; !isDone && cuts < 1000; cuts++) {
    await world.clock.run(random.below(100));
    world.cut();
  }
  expect([(await world.done(work))[0], handled]).toEqual([lines, upTo(200)]);
  expect(cuts).toBeGreaterThan(10);
});

test('a resume token holds only for its address, and only for a time', async () => {
  const world = bench({}, { resume: { timeoutMs: 1000 } });
  const token = Buffer.from('token');
  const resume = async (address) => (await world.raw([resumeFrame({ token, received: 0, firstKept: 0 })], address))[0];
  await world.raw([setup({ resumeToken: token })], 'owner');
  expect(await resume('another')).toMatchObject({ type: Type.ERROR, n: Code.REJECTED_RESUME });
  expect(await resume('owner')).toMatchObject({ type: Type.RESUME_OK });

  for (const [timeoutMs, reason] of [
    [60_000, /does not know/],
    [500, /down/],
  ]) {
    const client = await world.connect({ resume: { timeoutMs } });
    world.isDown = true;
    world.cut();
    await world.clock.run(1500);
    world.isDown = false;
    expect(await world.done(client.closed)).toEqual(coded('CONNECTION_LOST', reason));
  }
});
