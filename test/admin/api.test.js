import { expect, test } from 'vitest';
import { localNode } from '../support/fixtures.js';
import { until } from '../support/until.js';
import { failure, served } from './served.js';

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
  expect(await (await fetch(url)).text()).toMatch(/<title>meshnode/);
  const code = new URL(url).hash.replace('#code=', '');
  expect((await call('POST', '/sign-in', { code }, { authorization: undefined })).body).toEqual({
    token: node.admin.token,
  });
  expect(await call('POST', '/sign-in', { code }, { authorization: undefined })).toEqual(failure(401, 'UNAUTHORIZED'));
});

test('services, forwards and connections are added, listed and removed, and the topology has both labels', async () => {
  const { node, call, get } = await served();
  const beta = await localNode({ name: 'beta', peers: node.listenUrls });
  await beta.listen('hold', { allow: ['anyone'] }, () => {});
  const stream = await node.dial('beta:hold');
  const [connection] = await get('connections');
  expect(connection).toMatchObject({ name: 'beta', direction: 'out', service: 'hold' });
  expect([(await call('DELETE', `connections/${connection.id}`)).status, stream.errored.code]).toEqual([
    204,
    'STREAM_RESET',
  ]);

  expect((await call('POST', 'services', { name: 'web', target: '8080', allow: ['friends'] })).body).toMatchObject({
    target: 'tcp://127.0.0.1:8080',
    source: 'state',
  });
  const { id } = (await call('POST', 'forwards', { listen: '0', to: 'beta:hold' })).body;
  expect([(await get('services')).map(({ name }) => name), (await get('forwards')).length]).toEqual([
    ['web', 'hold'],
    1,
  ]);
  for (const route of ['services/web', `forwards/${id}`])
    expect([(await call('DELETE', route)).status, (await call('DELETE', route)).status]).toEqual([204, 404]);

  const { nodes, links } = await get('topology');
  expect([nodes.length, [links[0].a, links[0].b].sort()]).toEqual([2, [node.address, beta.address].sort()]);
  expect(links).toMatchObject([{ labelA: 1, labelB: 1 }]);
});

test("the OpenAPI description comes from the routes' schemas", async () => {
  const { openapi, paths } = await (await served()).get('openapi.json');
  const json = (part) => part.content['application/json'].schema;
  expect([openapi, json(paths['/api/v1/peers'].post.requestBody).required]).toEqual(['3.1.0', ['url']]);
  expect(json(paths['/api/v1/routes'].get.responses[200]).items.required).toContain('nextHop');
  const operations = Object.values(paths).flatMap(Object.values);
  expect(operations.filter(({ summary, responses }) => !summary || !responses.default)).toEqual([]);
});
