import { once } from 'node:events';
import type { JsonSchemaToTsProvider } from '@fastify/type-provider-json-schema-to-ts';
import type { FastifyInstance } from 'fastify';
import { MeshError, toMeshError } from '../runtime/error.js';
import { statusOf } from './errors.js';
import type { NodeApi } from './node-api.js';
import { flag, object, word } from './schemas.js';

const CALL_TIMEOUT_MS = 30_000;
const anyJson = {} as const;

const schema = {
  summary: 'Call a method of a service. With "stream", the answer is a line of JSON for each result',
  body: object(
    { target: word, method: word },
    {
      value: anyJson,
      stream: flag,
      token: word,
      key: word,
      env: word,
      timeoutMs: { type: 'integer', minimum: 1, maximum: 2 ** 31 - 1 },
    },
  ),
  response: { 200: object({}, { result: anyJson }) },
} as const;

function bodyOf(error: unknown) {
  const { code, message, data } = toMeshError(error, 'INTERNAL');
  return { error: { code, message, data } };
}

export function addCallRoute(scope: FastifyInstance, node: NodeApi): void {
  scope.withTypeProvider<JsonSchemaToTsProvider>().post('/call', { schema }, async ({ body }, reply) => {
    const { target, method, value, stream, token, key, env, timeoutMs } = body;
    const { raw } = reply;
    const left = new AbortController();
    const { signal } = left;
    raw.once('close', () => left.abort());
    const client = await node.connect(target, { token, key, env, signal });
    try {
      if (!stream)
        return { result: await client.call(method, value, { signal, timeoutMs: timeoutMs ?? CALL_TIMEOUT_MS }) };
      const results = client.stream(method, value, { signal, timeoutMs });
      reply.hijack();
      raw.writeHead(200, { 'content-type': 'application/x-ndjson' }).flushHeaders();
      for await (const result of results) {
        if (!raw.write(`${JSON.stringify({ result })}\n`)) await once(raw, 'drain', { signal });
      }
      raw.end();
    } catch (error) {
      // The code is the service's own, so it must not pass for a verdict on the request to this API, as a 401 would.
      const status =
        error instanceof MeshError && error.code === 'TIMEOUT' ? statusOf(error.code) : statusOf('TARGET_DOWN');
      reply.hijack();
      if (!raw.headersSent) raw.writeHead(status, { 'content-type': 'application/json' });
      raw.end(`${JSON.stringify(bodyOf(error))}\n`);
    } finally {
      await client.close();
    }
    return reply;
  });
}
