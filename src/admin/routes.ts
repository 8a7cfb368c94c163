import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance } from 'fastify';
import type { NodeApi } from './node-api.js';
import { addRemoval, gives, makes, takes } from './route-schemas.js';
import * as schemas from './schemas.js';
import { listOf, object, word } from './schemas.js';

/** The routes that show and change what a node knows and offers. */
export function addRoutes(scope: FastifyInstance, node: NodeApi): void {
  const api = scope.withTypeProvider<JsonSchemaToTsProvider>();

  api.get('/status', gives("The node's identity and health", schemas.status), () => node.status());
  api.get('/routes', gives('The path to each other node', listOf(schemas.route)), () => node.routes());
  api.get('/nodes', gives('The known nodes', listOf(schemas.node)), () => node.nodes());
  api.get('/topology', gives('The known nodes and their links', schemas.topology), () => node.topology());
  api.get('/labels', gives("The switch's table", listOf(schemas.label)), () => node.labels());
  api.get('/sessions', gives('The end-to-end sessions', listOf(schemas.session)), () => node.sessions());

  api.get('/connections', gives('The open streams', listOf(schemas.connection)), () => node.connections());
  addRemoval(scope, '/connections', 'Reset a stream', (id) => node.resetConnection(id));

  api.get('/peers', gives('The links to other nodes', listOf(schemas.peer)), () => node.peers());
  api.post('/peers', makes('Keep a link to a URL', object({ url: word }), schemas.peer), async ({ body }, reply) =>
    reply.code(201).send(await node.addPeer(body.url)),
  );
  addRemoval(scope, '/peers', 'Drop a peer, by id, URL, name or address', (id) => node.removePeer(id));

  api.get('/friends', gives('The named addresses', listOf(schemas.friend)), () => node.friends());
  api.post(
    '/friends',
    makes('Name an address', object({ name: word, address: word }), schemas.friend),
    async ({ body }, reply) => reply.code(201).send(await node.addFriend(body.name, body.address)),
  );
  addRemoval(scope, '/friends', 'Forget a friend, by name', (name) => node.removeFriend(name));

  api.get('/services', gives("This node's services, and those that others advertise", listOf(schemas.service)), () =>
    node.services(),
  );
  api.post(
    '/services',
    makes('Expose a socket', schemas.newService, schemas.service),
    async ({ body: { name, target, ...options } }, reply) =>
      reply.code(201).send(await node.expose(name, target, options)),
  );
  addRemoval(scope, '/services', 'Withdraw a service, by name', (name) => node.unexpose(name));

  api.get('/forwards', gives('The local sockets that lead into the mesh', listOf(schemas.forward)), () =>
    node.forwards(),
  );
  api.post(
    '/forwards',
    makes('Add a forward', schemas.newForward, schemas.forward),
    async ({ body: { listen, to, ...options } }, reply) =>
      reply.code(201).send(await node.forward(listen, to, options)),
  );
  addRemoval(scope, '/forwards', 'Remove a forward, by id or by where it listens', (id) => node.unforward(id));

  api.post('/ping', takes('Send one encrypted echo', schemas.probe, schemas.ping), ({ body }) =>
    node.ping(body.node, { timeoutMs: body.timeoutMs }),
  );
  api.post('/traceroute', takes('Trace the path to a node', schemas.probe, schemas.traceroute), ({ body }) =>
    node.traceroute(body.node, { timeoutMs: body.timeoutMs }),
  );
}
