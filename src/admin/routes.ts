import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance } from 'fastify';
import type { NodeApi } from './node-api.js';
import * as schemas from './schemas.js';
import { listOf, object, word } from './schemas.js';

const gives = <const Body>(body: Body) => ({ schema: { response: { 200: body } } }) as const;

const makes = <const Body, const Made>(body: Body, made: Made) =>
  ({ schema: { body, response: { 201: made } } }) as const;

/** The routes under `/api/v1`. */
export function addRoutes(scope: FastifyInstance, node: NodeApi): void {
  const api = scope.withTypeProvider<JsonSchemaToTsProvider>();

  api.get('/status', gives(schemas.status), () => node.status());
  api.get('/routes', gives(listOf(schemas.route)), () => node.routes());
  api.get('/nodes', gives(listOf(schemas.node)), () => node.nodes());
  api.get('/labels', gives(listOf(schemas.label)), () => node.labels());
  api.get('/sessions', gives(listOf(schemas.session)), () => node.sessions());

  api.get('/connections', gives(listOf(schemas.connection)), () => node.connections());

  const removal = (route: string, remove: (id: string) => Promise<void>) =>
    api.delete(`${route}/:id`, { schema: { params: object({ id: word }) } }, async ({ params }, reply) => {
      await remove(params.id);
      return reply.code(204).send();
    });

  api.get('/peers', gives(listOf(schemas.peer)), () => node.peers());
  api.post('/peers', makes(object({ url: word }), schemas.peer), async ({ body }, reply) =>
    reply.code(201).send(await node.addPeer(body.url)),
  );
  removal('/peers', (id) => node.removePeer(id));

  api.get('/friends', gives(listOf(schemas.friend)), () => node.friends());
  api.post('/friends', makes(object({ name: word, address: word }), schemas.friend), async ({ body }, reply) =>
    reply.code(201).send(await node.addFriend(body.name, body.address)),
  );
  removal('/friends', (name) => node.removeFriend(name));

  api.get('/services', gives(listOf(schemas.service)), () => node.services());
  api.post(
    '/services',
    makes(schemas.newService, schemas.service),
    async ({ body: { name, target, ...options } }, reply) =>
      reply.code(201).send(await node.expose(name, target, options)),
  );
  removal('/services', (name) => node.unexpose(name));

  api.get('/forwards', gives(listOf(schemas.forward)), () => node.forwards());
  api.post(
    '/forwards',
    makes(schemas.newForward, schemas.forward),
    async ({ body: { listen, to, ...options } }, reply) =>
      reply.code(201).send(await node.forward(listen, to, options)),
  );
  removal('/forwards', (id) => node.unforward(id));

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
