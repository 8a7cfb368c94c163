/** rsocket-core at one end and meshnode at the other, with a forward or an exposed port, and a relay, between them. */
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import * as composite from 'rsocket-composite-metadata';
import { ErrorCodes, FrameTypes, RSocketConnector, RSocketServer, serializeFrameWithLength } from 'rsocket-core';
import { TcpClientTransport } from 'rsocket-tcp-client';
import { TcpServerTransport } from 'rsocket-tcp-server';
import { expect, onTestFinished, test } from 'vitest';
import { MeshError } from '../../src/index.js';
import { closing, coded, localNode } from '../support/fixtures.js';
import { until } from '../support/until.js';

const { MESSAGE_RSOCKET_ROUTING: ROUTING, MESSAGE_RSOCKET_COMPOSITE_METADATA: COMPOSITE } = composite.WellKnownMimeType;
const anyone = { allow: ['anyone'] };
const upTo = (length) => Array.from({ length }, (_, n) => n);
const json = (value) => ({ data: Buffer.from(JSON.stringify(value)) });
const routed = (method, value) => ({
  ...json(value),
  metadata: composite.encodeCompositeMetadata([
    ['text/x-other', Buffer.from('skip me')],
    [ROUTING, composite.encodeRoute(method)],
  ]),
});

async function line() {
  const relay = await localNode({ name: 'relay' });
  return Promise.all(['server', 'client'].map((name) => localNode({ name, listen: [], peers: relay.listenUrls })));
}

/** One of rsocket-core's subscribers, which notes all that it is told. */
function recorder() {
  const seen = { items: [], demand: 0, isComplete: false, isCancelled: false };
  return Object.assign(seen, {
    onNext({ data }, isComplete) {
      seen.items.push(JSON.parse(data));
      seen.isComplete = isComplete;
    },
    onComplete: () => (seen.isComplete = true),
    onError: (error) => (seen.error = error),
    request: (count) => (seen.demand += count),
    cancel: () => (seen.isCancelled = true),
    onExtension() {},
  });
}

async function ourService(options, config) {
  const [server, client] = await line();
  const notes = [];
  await server.serve(
    'calc',
    { ...anyone, ...options },
    {
      echo: (value) => value,
      note: (value) => void notes.push(value),
      back: (value, { peer }) => peer.call('any', value),
      fail: () => Promise.reject(new MeshError('STOCK', 'None left.', { data: 7 })),
      wait: (_, { signal }) => once(signal, 'abort').then(() => notes.push('aborted')),
      async *count(limit) {
        yield* upTo(limit);
      },
      async *scale(factor, _, input) {
        for await (const n of input) yield factor * n;
      },
    },
  );
  const { listen } = await client.forward('127.0.0.1:0', 'server:calc');
  const sockets = [];
  const transport = new TcpClientTransport({
    connectionOptions: { host: '127.0.0.1', port: Number(listen.split(':').at(-1)) },
    socketCreator: (target) => sockets[sockets.push(connect(target).on('error', () => {})) - 1],
  });
  const setup = { dataMimeType: 'application/json', metadataMimeType: COMPOSITE.string, ...config?.setup };
  const socket = closing(await new RSocketConnector({ ...config, setup, transport }).connect());
  const ask = async (payload) => {
    const seen = recorder();
    socket.requestResponse(payload, seen);
    await until(() => seen.isComplete || seen.error);
    return seen.error ?? seen.items[0];
  };
  return { socket, sockets, notes, ask };
}

test('their client uses the four interaction models, cancel, errors and fragments', async () => {
  const requestResponse = ({ data }, stream) => stream.onNext(json(`theirs ${data}`), true);
  const metadata = composite.encodeCompositeMetadata([
    [composite.WellKnownMimeType.MESSAGE_RSOCKET_AUTHENTICATION, composite.encodeBearerAuthMetadata('open')],
  ]);
  const { socket, notes, ask } = await ourService(
    { fragmentBytes: 100, authenticate: (token) => token === 'open' },
    {
      responder: { requestResponse },
      fragmentation: { maxOutboundFragmentSize: 100 },
      setup: { payload: { data: null, metadata } },
    },
  );
  expect(await ask(routed('echo', upTo(300)))).toEqual(upTo(300));
  expect(await ask(routed('back', 1))).toBe('theirs 1');
  const error = await ask(routed('fail', 0));
  expect([error.code, JSON.parse(error.message)]).toEqual([
    ErrorCodes.APPLICATION_ERROR,
    { code: 'STOCK', message: 'None left.', data: 7 },
  ]);
  expect((await ask(routed('none', 0))).code).toBe(ErrorCodes.INVALID);
  socket.fireAndForget(routed('note', 'fired'), recorder());
  socket.requestResponse(routed('wait', 0), recorder()).cancel();
  await until(() => notes.length === 2);
  expect(notes).toEqual(['fired', 'aborted']);

  const counted = recorder();
  const stream = socket.requestStream(routed('count', 5), 2, counted);
  await until(() => counted.items.length >= 2);
  await ask(routed('echo', 0));
  expect(counted.items).toEqual([0, 1]);
  stream.request(3);
  await until(() => counted.isComplete);
  expect(counted.items).toEqual(upTo(5));

  const scaled = recorder();
  const channel = socket.requestChannel(routed('scale', 10), 10, false, scaled);
  await until(() => scaled.demand >= 2);
  channel.onNext(json(1), false);
  channel.onNext(json(2), true);
  await until(() => scaled.isComplete);
  expect(scaled.items).toEqual([10, 20]);
});

test('their client waits for our leases, with plain routing', async () => {
  const { ask } = await ourService(
    { lease: { requests: 2, ttlMs: 200 } },
    { lease: {}, setup: { metadataMimeType: ROUTING.string } },
  );
  const answers = upTo(5).map((n) => ask({ ...json(n), metadata: composite.encodeRoute('echo') }));
  expect(await Promise.all(answers)).toEqual(upTo(5));
});

test('their client resumes and loses nothing', async () => {
  const resume = { tokenGenerator: () => Buffer.from('token'), reconnectFunction: async () => {} };
  const { socket, sockets, notes } = await ourService({}, { resume });
  const counted = recorder();
  const stream = socket.requestStream(routed('count', 400), 100, counted);
  for (const round of [1, 2, 3]) {
    await until(() => counted.items.length === 100 * round);
    stream.request(100);
    socket.fireAndForget(routed('note', round), recorder());
    sockets.at(-1).destroy();
  }
  await until(() => counted.isComplete && sockets.length === 4);
  expect([counted.items, notes]).toEqual([upTo(400), [1, 2, 3]]);
});

async function theirService(config, options) {
  const [server, client] = await line();
  const notes = [];
  const methodOf = ({ metadata }) =>
    [...composite.decodeRoutes([...composite.decodeCompositeMetadata(metadata)][0].content)][0];
  const responder = {
    fireAndForget: ({ data }) => notes.push(JSON.parse(data)),
    requestResponse(payload, stream) {
      if (methodOf(payload) === 'echo') stream.onNext({ data: payload.data }, true);
      if (methodOf(payload) === 'fail') stream.onError(new Error('None left.'));
      return { cancel: () => notes.push('cancelled') };
    },
    requestStream({ data }, first, stream) {
      const left = upTo(JSON.parse(data));
      const request = (count) => {
        for (; count > 0 && left.length > 0; count--) stream.onNext(json(left.shift()), left.length === 0);
      };
      request(first);
      return { request, cancel: () => notes.push('left') };
    },
    requestChannel({ data: factor }, _, __, stream) {
      stream.request(10);
      const onNext = ({ data }) => stream.onNext(json(JSON.parse(factor) * JSON.parse(data)), false);
      return { ...recorder(), onNext, onComplete: () => stream.onComplete() };
    },
  };
  const sockets = [];
  const tcp = createServer((socket) => sockets.push(socket.on('error', () => {})));
  const transport = new TcpServerTransport({ listenOptions: { host: '127.0.0.1', port: 0 }, socketCreator: () => tcp });
  closing(await new RSocketServer({ ...config, transport, acceptor: { accept: async () => responder } }).bind());
  onTestFinished(() => sockets.map((socket) => socket.destroy()));
  await server.expose('calc', `tcp://127.0.0.1:${tcp.address().port}`, anyone);
  return { calc: closing(await client.connect('server:calc', options)), notes, sockets };
}

async function all(items) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

test('our client uses their four interaction models, cancel, errors and fragments', async () => {
  const { calc, notes } = await theirService(
    { fragmentation: { maxOutboundFragmentSize: 100 } },
    { fragmentBytes: 100 },
  );
  expect(await calc.call('echo', upTo(300))).toEqual(upTo(300));
  await expect(calc.call('fail', 0)).rejects.toEqual(coded('APPLICATION_ERROR', /None left/));
  expect(await all(calc.stream('count', 100))).toEqual(upTo(100));
  expect(await all(calc.channel('scale', 10, [1, 2]))).toEqual([10, 20]);
  await calc.fire('note', 'fired');
  await expect(calc.call('wait', 0, { timeoutMs: 20 })).rejects.toEqual(coded('TIMEOUT'));
  for await (const _ of calc.stream('count', 1000)) break;
  await until(() => notes.length === 3);
  expect(notes).toEqual(['fired', 'cancelled', 'left']);
});

test('our client waits for a lease from their server', async () => {
  const { calc, sockets } = await theirService({ lease: {} }, { lease: true });
  const first = calc.call('echo', 1);
  await expect(calc.call('echo', 2, { timeoutMs: 50 })).rejects.toEqual(coded('TIMEOUT'));
  // rsocket-core honours leases but has no way to grant one, so the frame is put on its socket.
  sockets[0].write(
    serializeFrameWithLength({ type: FrameTypes.LEASE, streamId: 0, flags: 0, ttl: 60_000, requestCount: 1 }),
  );
  expect(await first).toBe(1);
  await expect(calc.call('echo', 3, { timeoutMs: 50 })).rejects.toEqual(coded('TIMEOUT'));
});

test('our client resumes with their server and loses nothing', async () => {
  const { calc, notes, sockets } = await theirService({ resume: { sessionTimeout: 5000 } }, { resume: true });
  const items = [];
  for await (const n of calc.stream('count', 400)) {
    items.push(n);
    if (n % 100 !== 50) continue;
    sockets.at(-1).destroy();
    await calc.fire('note', n);
  }
  await calc.call('echo', 0);
  expect([items, notes, sockets.length]).toEqual([upTo(400), [50, 150, 250, 350], 5]);
});
