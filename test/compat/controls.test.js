import { expect, onTestFinished, test, vi } from 'vitest';
import { Link } from '../../src/link/link.js';
import { SignedMessages } from '../../src/router/signed-messages.js';
import { Session } from '../../src/session/session.js';
import { Mux } from '../../src/stream/mux.js';
import { Mesh } from '../sim/mesh.js';
import { localNode } from '../support/fixtures.js';
import { fixture, SECRET } from './version-1.js';

/** One line for each value in a message: its path and its type. */
function shapeOf(value, path) {
  if (value === undefined) return [];
  if (value instanceof Uint8Array) return [`${path}: bytes`];
  if (Array.isArray(value)) return value.flatMap((item) => shapeOf(item, `${path}[]`));
  if (typeof value !== 'object' || value === null) return [`${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([key, item]) => (key === 'kind' ? [] : shapeOf(item, `${path}.${key}`)));
}

/** Gives what lists the shapes of all control messages sent from now on. */
function listen() {
  const ways = Object.entries({
    link: vi.spyOn(Link.prototype, 'sendControl'),
    signed: vi.spyOn(SignedMessages.prototype, 'encode'),
    session: vi.spyOn(Session.prototype, 'sendControl'),
    stream: vi.spyOn(Mux.prototype, 'open'),
  });
  onTestFinished(() => vi.restoreAllMocks());
  return () =>
    ways.flatMap(([way, { mock }]) =>
      mock.calls.flatMap(([message]) => {
        const name = `${way} ${message.kind ?? 'open'}`;
        return [name, ...shapeOf(message, name)];
      }),
    );
}

test('control messages keep the kinds, keys and types of version 1', async () => {
  const shapes = listen();
  const gateway = await localNode({
    name: 'gateway',
    listen: ['127.0.0.1:0'],
    gateway: { allow: ['anyone'], http: '127.0.0.1:0' },
  });
  const owner = await localNode({ peers: gateway.listenUrls });
  const tunnel = { via: gateway.address, protocol: 'http', hostname: 'blog.test', target: '8080', auth: 'user:word' };
  await owner.addTunnel(tunnel);

  const mesh = new Mesh();
  const { a, z } = await mesh.build('a-relay z-relay', {
    all: { network: { secret: SECRET } },
    a: { listen: ['udp://10.0.0.1'] },
    z: { listen: ['udp://10.0.0.2'] },
  });
  await z.listen('notes', { allow: ['anyone'], advertise: true, env: 'test' }, (stream) => stream.end());
  await mesh.clock.finish(a.dial('z:notes', { token: 'sesame' }));
  await mesh.clock.finish(a.traceroute('z'));
  for (let count = 0; count < 10; count++) {
    await mesh.ping(a, z);
    await mesh.clock.run(500);
  }
  const sent = new Set(shapes());
  expect(fixture('controls.json').filter((shape) => !sent.has(shape))).toEqual([]);
});
