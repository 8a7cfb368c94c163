import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { MeshError } from '../runtime/error.js';
import type { AdminGate } from './gate.js';
import { gives, takes } from './route-schemas.js';
import { flag, listOf, object, status, text, word } from './schemas.js';

const accepts = (summary: string) => ({ schema: { summary, response: { 202: object({}) } } }) as const;

/** Answers first, since the action ends the server. */
function accept(reply: FastifyReply, action: () => void): FastifyReply {
  reply.raw.once('close', action);
  return reply.code(202).send({});
}

/** The routes that steer the node's process. */
export function addControlRoutes(scope: FastifyInstance, gate: AdminGate): void {
  const api = scope.withTypeProvider<JsonSchemaToTsProvider>();
  const { node, reread, restart, demo } = gate.settings;

  api.post('/reload', gives('Apply the changed config file', status), async () => {
    await node.reload();
    return node.status();
  });
  api.post('/stop', accepts('Stop the node'), (_, reply) => accept(reply, () => void node.close()));
  api.post('/restart', accepts('Stop the node and start it again'), async (_, reply) => {
    if (!restart) throw new MeshError('CONFLICT', 'This node is part of another program. Restart that program.');
    // With a bad file it would stop, and stay stopped.
    await reread?.();
    return accept(reply, restart);
  });
  const invite = takes(
    'Make an invite',
    object({}, { urls: listOf(word) }),
    object({ invite: text, urls: listOf(text) }),
  );
  api.post('/invite', invite, ({ body }) => node.invite(body.urls));
  const newLink = {
    schema: { summary: 'Make a link that signs one browser in', response: { 201: object({ url: text }) } },
  } as const;
  api.post('/sign-in-links', newLink, async (_, reply) => reply.code(201).send({ url: gate.signInLink() }));

  if (!demo) return;
  const demoNodes = listOf(object({ name: text, address: text, up: flag }));
  const change = {
    summary: 'Take a node of the demo down, or bring it back',
    params: object({ name: word }),
    body: object({ up: flag }),
  };
  api.get('/demo', gives('The other nodes of the demo', demoNodes), () => demo.nodes());
  api.post('/demo/:name', { schema: { ...change, response: { 200: demoNodes } } }, async ({ params, body }) => {
    await demo.set(params.name, body.up);
    return demo.nodes();
  });
}
