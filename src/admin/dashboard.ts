import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { FastifyInstance } from 'fastify';
import { PACKAGE_DIR } from '../runtime/version.js';
import type { Credentials } from './credentials.js';
import { object, word } from './schemas.js';

const FILES = {
  '/': ['index.html', 'text/html'],
  '/app.js': ['app.js', 'text/javascript'],
  '/style.css': ['style.css', 'text/css'],
} as const;

/** The dashboard's files hold no data, so they need no token. The page gets that by `/sign-in`. */
export function addDashboard(app: FastifyInstance, credentials: Credentials): void {
  for (const [route, [file, type]] of Object.entries(FILES)) {
    app.get(route, async (_, reply) =>
      reply.type(`${type}; charset=utf-8`).send(await readFile(join(PACKAGE_DIR, 'web', file))),
    );
  }
  app.post<{ Body: { code: string } }>('/sign-in', { schema: { body: object({ code: word }) } }, ({ body }) => ({
    token: credentials.redeem(body.code),
  }));
}
