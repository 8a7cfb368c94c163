import type { ServerResponse } from 'node:http';
import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance } from 'fastify';
import type { Filter } from '../messaging/topics/filter.js';
import { MeshError } from '../runtime/error.js';
import type { NodeApi } from './node-api.js';
import { takes } from './route-schemas.js';
import { count, object, text, word } from './schemas.js';

const MAX_READERS = 32;
const MAX_WAIT_MS = 60_000;
const SUMMARY = 'Subscribe to a topic for as long as the response is read: one line of JSON for each message';

const publication = object(
  { topic: word, value: {} },
  { key: text, env: word, waitMs: { ...count, minimum: 0, maximum: MAX_WAIT_MS } },
);
const subscription = object(
  { topic: word, allow: { ...word, description: 'Who may publish, with commas between' } },
  {
    group: word,
    strategy: { type: 'string', enum: ['hash', 'round-robin', 'random'] },
    overflow: { type: 'string', enum: ['drop-oldest', 'drop-newest'] },
    filter: { ...text, description: 'As JSON' },
    env: word,
  },
);

function parseFilter(json: string | undefined): Filter | undefined {
  try {
    return json === undefined ? undefined : JSON.parse(json);
  } catch {
    throw new MeshError('INVALID_ARGUMENT', 'The filter is not JSON. Write it like {"total":{"gt":100}}.');
  }
}

/** The handler waits with it, so a slow reader is a slow subscriber, and nothing piles up here. */
function drained(response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}

export function addTopicRoutes(scope: FastifyInstance, node: NodeApi): void {
  const api = scope.withTypeProvider<JsonSchemaToTsProvider>();
  const readers = new Set<ServerResponse>();
  api.addHook('preClose', async () => {
    for (const response of readers) if (response.headersSent) response.end();
  });

  const published = object({ subscribers: count, dropped: count });
  api.post('/publish', takes('Publish a message to a topic', publication, published), ({ body }) => {
    const { topic, value, ...options } = body;
    return node.publish(topic, value, options);
  });

  const schema = {
    summary: SUMMARY,
    querystring: subscription,
    produces: ['application/x-ndjson'],
    response: { 200: text },
  };
  api.get('/subscribe', { schema }, async ({ query: { topic, allow, filter, ...options } }, reply) => {
    if (readers.size >= MAX_READERS) {
      throw new MeshError('LIMIT_REACHED', `The API has ${MAX_READERS} subscribers already. Close one.`);
    }
    const response = reply.raw;
    const closed = new Promise((resolve) => response.once('close', resolve));
    readers.add(response);
    void closed.then(() => readers.delete(response));
    const settings = { ...options, allow: allow.split(','), filter: parseFilter(filter) };
    const { close } = await node.subscribe(topic, settings, async (value, context) => {
      if (response.destroyed || response.writableEnded) return;
      if (!response.write(`${JSON.stringify({ ...context, value })}\n`)) await drained(response);
    });
    void closed.then(close);
    reply.hijack();
    response.writeHead(200, { 'content-type': 'application/x-ndjson; charset=utf-8' }).flushHeaders();
  });
}
