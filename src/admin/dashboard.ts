import { readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { MeshError } from '../runtime/error.js';
import { PACKAGE_DIR } from '../runtime/version.js';
import type { AdminGate } from './gate.js';
import { object, word } from './schemas.js';

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};
const PUBLIC = { config: { isPublic: true } };

async function sendFile(name: string, reply: FastifyReply): Promise<FastifyReply> {
  const type = /^[\w-]+\.\w+$/.test(name) && TYPES[extname(name)];
  const content = type && (await readFile(join(PACKAGE_DIR, 'dist', 'web', name)).catch(() => undefined));
  if (!content)
    throw new MeshError('NOT_FOUND', 'There is no such file. The dashboard is at /, and the API under /api/v1.');
  return reply.type(`${type}; charset=utf-8`).send(content);
}

/** The dashboard's files hold no data, so they need no token. The page gets that by `/sign-in`. */
export function addDashboard(app: FastifyInstance, { credentials, connections }: AdminGate): void {
  app.get('/', PUBLIC, (_, reply) => sendFile('index.html', reply));
  app.get<{ Params: { name: string } }>('/:name', PUBLIC, ({ params }, reply) => sendFile(params.name, reply));
  app.post<{ Body: { code: string } }>(
    '/sign-in',
    { ...PUBLIC, schema: { body: object({ code: word }) } },
    ({ body, raw }) => {
      const token = credentials.redeem(body.code);
      connections.trust(raw.socket);
      return { token };
    },
  );
}
