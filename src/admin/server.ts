import type { IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import Fastify, { type FastifyError } from 'fastify';
import { formatHostPort, type HostPort, isLoopback, isWildcard } from '../config/host-port.js';
import { abortStream } from '../gateway/splice.js';
import type { Context } from '../link/context.js';
import { MeshError } from '../runtime/error.js';
import { listenError } from '../runtime/listen-error.js';
import type { AdminAccess } from '../store/admin-file.js';
import { Credentials } from './credentials.js';
import { addDashboard } from './dashboard.js';
import { sendError } from './errors.js';
import type { NodeApi } from './node-api.js';
import { openPipe, refuseUpgrade } from './pipe.js';
import { addRoutes } from './routes.js';

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
};

export interface AdminServer extends AdminAccess {
  /** A link to the dashboard that signs one browser in. */
  signInLink(): string;
  close(): Promise<void>;
}

export async function startAdminServer(
  node: NodeApi,
  place: HostPort,
  { clock, log, warnings }: Context,
): Promise<AdminServer> {
  const credentials = new Credentials(clock);
  const app = Fastify({
    bodyLimit: 64 * 1024,
    requestTimeout: 30_000,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 2048 },
    ajv: { customOptions: { removeAdditional: false } },
    frameworkErrors: (error, _, reply) => sendError(error, reply, log),
  });
  let url = '';
  const signInLink = () => `${url}/#code=${credentials.newCode()}`;

  app.addHook('onRequest', async (_, reply) => void reply.headers(HEADERS));
  app.setErrorHandler<FastifyError>((error, _, reply) => sendError(error, reply, log));
  app.setNotFoundHandler(() => {
    throw new MeshError('NOT_FOUND', 'There is no such route. The API is under /api/v1.');
  });
  app.get('/healthz', () => ({ ok: true }));
  addDashboard(app, credentials);
  await app.register(
    async (api) => {
      api.addHook('onRequest', async ({ headers }) => credentials.check(headers.authorization));
      api.post('/sign-in-links', (_, reply) => reply.code(201).send({ url: signInLink() }));
      addRoutes(api, node);
    },
    { prefix: '/api/v1' },
  );

  const upgraded = new Set<Duplex>();
  app.server.on('upgrade', async (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    upgraded.add(socket.on('error', () => {}).once('close', () => upgraded.delete(socket)));
    try {
      credentials.check(request.headers.authorization);
      const { pathname, searchParams } = new URL(request.url ?? '', url);
      if (pathname !== '/api/v1/pipe') throw new MeshError('NOT_FOUND', 'This route takes no upgrade.');
      socket.unshift(head);
      await openPipe(node, request, searchParams, socket);
    } catch (error) {
      refuseUpgrade(socket, error);
    }
  });
  app.addHook('preClose', async () => {
    for (const socket of upgraded) abortStream(socket);
  });

  try {
    await app.listen(place);
  } catch (error) {
    await app.close();
    throw listenError(error, `The admin address ${formatHostPort(place)}`, '--admin');
  }
  const { port } = app.server.address() as AddressInfo;
  url = `http://${formatHostPort({ host: isWildcard(place.host) ? '127.0.0.1' : place.host, port })}`;
  if (!isLoopback(place.host)) {
    const advice = 'Its token travels unencrypted. Keep it on 127.0.0.1 unless the network is trusted.';
    warnings.raise('ADMIN_EXPOSED', `The admin API listens beyond loopback. ${advice}`);
  }
  return { url, token: credentials.token, signInLink, close: () => app.close() };
}
