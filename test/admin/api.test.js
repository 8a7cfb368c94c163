import { expect, test } from 'vitest';
import { localNode } from '../support/fixtures.js';
import { until } from '../support/until.js';

async function served(options) {
  const node = await localNode({ name: 'alpha', admin: '127.0.0.1:0', ...options });
  const call = async (method, route, body, token = node.admin.token) => {
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    };
    const text = typeof body === 'string' ? body : JSON.stringify(body);
    const response = await fetch(new URL(route, `${node.admin.url}/api/v1/`), { method, headers, body: text });
    return { status: response.status, body: await response.json().catch(() => undefined) };
  };
  return { node, call, get: async (route) => (await call('GET', route)).body };
}

const failure = (status, code) => ({ status, body: { error: { code, message: expect.any(String) } } });

test('a peer added by URL shows in every list, answers, and can be removed', async () => {
  const { node, call, get } = await served();
  const beta = await localNode({ name: 'beta' });
  const gamma = await localNode({ name: 'gamma', peers: beta.listenUrls });
  const added = await call('POST', 'peers', { url: beta.listenUrls[0].toUpperCase() });
  expect(added).toMatchObject({ status: 201, body: { url: beta.listenUrls[0], state: 'connecting' } });

  expect((await call('POST', 'ping', { node: 'gamma' })).body).toEqual({
    address: gamma.address,
    name: 'gamma',
    hops: 2,
    rttMs: expect.any(Number),
  });
  expect((await call('POST', 'traceroute', { node: gamma.address })).body).toMatchObject({
    reached: true,
    hops: [{ name: 'beta' }, { name: 'gamma' }],
  });
  expect(await get('status')).toMatchObject({
    name: 'alpha',
    address: node.address,
    publicKey: node.publicKey,
    listen: node.listenUrls,
    crypto: 'native',
    warnings: [],
  });
  expect(await get('peers')).toMatchObject([
    { id: added.body.id, address: beta.address, name: 'beta', state: 'up', label: 1, lastError: null },
  ]);
  const labels = [1, beta.labels().find(({ name }) => name === 'gamma').label];
  expect((await get('routes'))[1]).toMatchObject({
    destination: gamma.address,
    nextHop: beta.address,
    hops: 2,
    path: [beta.address, gamma.address],
    labels,
  });
  expect((await get('nodes')).map(({ name }) => name).sort()).toEqual(['alpha', 'beta', 'gamma']);
  expect(await get('labels')).toMatchObject([{ label: 1, name: 'beta' }]);
  expect(await get('sessions')).toMatchObject([{ name: 'gamma', state: 'up' }]);

  expect((await call('DELETE', `peers/${added.body.id}`)).status).toBe(204);
  await until(async () => (await get('routes')).length === 0);
});

test('friends are added and removed, except those of the config', async () => {
  const { call, get } = await served({ friends: { fixed: 'fd6d::1' } });
  expect((await call('POST', 'friends', { name: 'Café', address: 'FD6D::2' })).status).toBe(201);
  expect(await get('friends')).toEqual([
    { name: 'café', address: 'fd6d::2', source: 'state' },
    { name: 'fixed', address: 'fd6d::1', source: 'config' },
  ]);
  expect((await call('DELETE', 'friends/café')).status).toBe(204);
  expect(await call('DELETE', 'friends/café')).toEqual(failure(404, 'NOT_FOUND'));
  expect(await call('DELETE', 'friends/fixed')).toEqual(failure(409, 'CONFLICT'));
});

test('no route of the API answers without the token', async () => {
  const { node, call } = await served();
  const routes = {
    GET: [
      'status',
      'peers',
      'routes',
      'nodes',
      'labels',
      'sessions',
      'friends',
      'services',
      'forwards',
      'connections',
      '/%61pi/v1/status',
    ],
    POST: ['peers', 'friends', 'ping', 'traceroute', 'stop', 'sign-in-links'],
    DELETE: ['peers/x', 'friends/x'],
  };
  for (const [method, route] of Object.entries(routes).flatMap(([method, all]) =>
    all.map((route) => [method, route]),
  )) {
    for (const token of ['', 'wrong', node.admin.token.slice(0, -1)])
      expect(await call(method, route, undefined, token)).toEqual(failure(401, 'UNAUTHORIZED'));
  }
  expect(await call('GET', '/healthz', undefined, '')).toEqual({ status: 200, body: { ok: true } });
});

test.each([
  ['POST', 'peers', {}, failure(400, 'INVALID_ARGUMENT')],
  ['POST', 'peers', '{"url":', failure(400, 'INVALID_ARGUMENT')],
  ['POST', 'peers', { url: 'gopher://x' }, failure(400, 'INVALID_ARGUMENT')],
  ['POST', 'peers', { url: 'x'.repeat(70_000) }, failure(413, 'INVALID_ARGUMENT')],
  ['POST', 'ping', { node: 'alpha', cuont: 1 }, failure(400, 'INVALID_ARGUMENT')],
  ['POST', 'ping', { node: 'nobody', timeoutMs: 1 }, failure(404, 'UNKNOWN_NODE')],
  ['DELETE', 'peers/%zz', undefined, failure(400, 'INVALID_ARGUMENT')],
  ['GET', 'nothing', undefined, failure(404, 'NOT_FOUND')],
])('a bad %s %s gets an error with a code (%#)', async (method, route, body, expected) => {
  expect(await (await served()).call(method, route, body)).toEqual(expected);
});

test('a sign-in link gives the token once', async () => {
  const { node, call } = await served();
  const { url } = (await call('POST', 'sign-in-links')).body;
  expect(await (await fetch(url)).text()).toContain('<title>meshnode</title>');
  const code = new URL(url).hash.replace('#code=', '');
  expect((await call('POST', '/sign-in', { code }, '')).body).toEqual({ token: node.admin.token });
  expect(await call('POST', '/sign-in', { code }, '')).toEqual(failure(401, 'UNAUTHORIZED'));
});
