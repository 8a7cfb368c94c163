import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance } from 'fastify';
import { TUNNEL_PROTOCOLS } from '../config/gateways.js';
import type { NodeApi } from './node-api.js';
import { addRemoval, gives, makes } from './route-schemas.js';
import { count, flag, listOf, maybeText, object, oneOf, text, word } from './schemas.js';

const protocol = oneOf(...TUNNEL_PROTOCOLS);
const rates = { rxBytesPerSecond: count, txBytesPerSecond: count } as const;

const exit = object({
  node: text,
  address: maybeText,
  state: oneOf('up', 'down'),
  connections: count,
  ...rates,
  lastError: maybeText,
});
const tunnel = object({
  id: text,
  via: text,
  protocol,
  target: text,
  state: oneOf('up', 'connecting', 'down'),
  url: maybeText,
  error: maybeText,
  source: oneOf('config', 'state'),
});
const newTunnel = object(
  { via: word, target: word },
  { protocol, port: count, hostname: word, auth: word, proxyProtocol: flag },
);
const binding = object({ id: text, url: text, address: text, name: maybeText, present: flag, auth: flag });

export function addGatewayRoutes(scope: FastifyInstance, node: NodeApi): void {
  const api = scope.withTypeProvider<JsonSchemaToTsProvider>();

  api.get('/exits', gives('The exits that SOCKS5 connections leave by', listOf(exit)), () => node.exits());

  api.get('/tunnels', gives('The public tunnels that this node has asked for', listOf(tunnel)), () => node.tunnels());
  api.post('/tunnels', makes('Ask a gateway for a tunnel', newTunnel, tunnel), async ({ body }, reply) =>
    reply.code(201).send(await node.addTunnel(body)),
  );
  addRemoval(scope, '/tunnels', 'Give a tunnel up, by id or URL', (id) => node.removeTunnel(id));

  api.get('/bindings', gives('What this node, as a gateway, holds for others', listOf(binding)), () => node.bindings());
  addRemoval(scope, '/bindings', 'Free a binding', (id) => node.removeBinding(id));
}
