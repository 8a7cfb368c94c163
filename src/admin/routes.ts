import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance } from 'fastify';
import type { NodeApi } from './node-api.js';
import * as schemas from './schemas.js';
import { listOf, object, word } from './schemas.js';

const gives = <const Body>(body: Body) => ({ schema: { response: { 200: body } } }) as const;

/** The routes under `/api/v1`. */
export function addRoutes(scope: FastifyInstance, node: NodeApi): void {
  const api = scope.withTypeProvider<JsonSchemaToTsProvider>();

  api.get('/status', gives(schemas.status), () => node.status());
  api.get('/routes', gives(listOf(schemas.route)), () => node.routes());
  api.get('/nodes', gives(listOf(schemas.node)), () => node.nodes());
  api.get('/labels', gives(listOf(schemas.label)), () => node.labels());
  api.get('/sessions', gives(listOf(schemas.session)), () => node.sessions());

  api.get('/peers', gives(listOf(schemas.peer)), () => node.peers());
  api.post(
    '/peers',
    { schema: { body: object({ url: word }), response: { 201: schemas.peer } } },
    async ({ body }, reply) => reply.code(201).send(await node.addPeer(body.url)),
  );
  api.delete('/peers/:id', { schema: { params: object({ id: word }) } }, async ({ params }, reply) => {
    await node.removePeer(params.id);
    return reply.code(204).send();
  });

  const newFriend = { body: object({ name: word, address: word }), response: { 201: schemas.friend } };
  api.get('/friends', gives(listOf(schemas.friend)), () => node.friends());
  api.post('/friends', { schema: newFriend }, async ({ body }, reply) =>
    reply.code(201).send(await node.addFriend(body.name, body.address)),
  );
  api.delete('/friends/:name', { schema: { params: object({ name: word }) } }, async ({ params }, reply) => {
    await node.removeFriend(params.name);
    return reply.code(204).send();
  });

  api.post('/ping', { schema: { body: schemas.probe, response: { 200: schemas.ping } } }, ({ body }) =>
    node.ping(body.node, { timeoutMs: body.timeoutMs }),
  );
  api.post('/traceroute', { schema: { body: schemas.probe, response: { 200: schemas.traceroute } } }, ({ body }) =>
    node.traceroute(body.node, { timeoutMs: body.timeoutMs }),
  );

  api.post('/stop', (_, reply) => {
    reply.raw.once('close', () => void node.close());
    return reply.code(202).send({});
  });
}
