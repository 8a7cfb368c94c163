import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import Fastify, { type FastifyError, type FastifyInstance } from 'fastify';
import type { Drops } from '../runtime/drops.js';
import { codeOf, MeshError } from '../runtime/error.js';
import { addCallRoute } from './call-route.js';
import { addCapture } from './capture.js';
import { Consoles } from './console.js';
import { addControlRoutes } from './control-routes.js';
import { addDashboard } from './dashboard.js';
import { sendError } from './errors.js';
import { addEvents } from './events.js';
import type { AdminGate } from './gate.js';
import { addGatewayRoutes } from './gateway-routes.js';
import { Guards, SECURITY_HEADERS } from './guards.js';
import { ADMIN } from './limits.js';
import { addMetrics } from './metrics.js';
import { addOpenApi } from './openapi.js';
import { openPipe, refuseUpgrade } from './pipe.js';
import { answerInTurn } from './pipelining.js';
import { logRemoteChanges } from './remote.js';
import { addRoutes } from './routes.js';
import { addTopicRoutes } from './topic-routes.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Needs no token. Every route does unless it says so. */
    isPublic?: boolean;
  }
}

const PREFIX = '/api/v1';

/** The admin API. It listens nowhere itself: the gate hands it connections. */
export async function createApp(gate: AdminGate): Promise<FastifyInstance> {
  const { node, context } = gate.settings;
  const guards = new Guards(gate);
  const app = Fastify({
    bodyLimit: ADMIN.bodyBytes,
    requestTimeout: ADMIN.requestTimeoutMs,
    forceCloseConnections: false,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: 2048 },
    ajv: { customOptions: { removeAdditional: false } },
    frameworkErrors: (error, _, reply) => sendError(error, reply, context.log),
  });

  app.addHook('onRequest', async ({ raw, routeOptions }, reply) => {
    // On the raw response, so that routes which write their own stream have them too.
    for (const [name, value] of Object.entries(SECURITY_HEADERS)) reply.raw.setHeader(name, value);
    guards.check(raw, routeOptions.config.isPublic === true, routeOptions.url);
  });
  answerInTurn(app, context.drops);
  logRemoteChanges(app, gate.settings);
  app.addHook('preValidation', async (request) => {
    if (request.method === 'POST') request.body ??= {};
  });
  const parseJson = app.getDefaultJsonParser('error', 'error');
  app.removeAllContentTypeParsers();
  app.addContentTypeParser<string>('application/json', { parseAs: 'string' }, (request, body, done) =>
    parseJson(request, body || '{}', done),
  );
  app.setErrorHandler<FastifyError>((error, _, reply) => {
    countLimit(error, context.drops);
    sendError(error, reply, context.log);
  });
  app.setNotFoundHandler(() => {
    throw new MeshError('NOT_FOUND', `There is no such route. ${PREFIX}/openapi.json lists them.`);
  });

  const addApi = async (api: FastifyInstance) => {
    addRoutes(api, node);
    addGatewayRoutes(api, node);
    addControlRoutes(api, gate);
    addEvents(api, node, context.clock);
    addCallRoute(api, node);
    addCapture(api, context);
    addTopicRoutes(api, node);
  };
  app.get('/healthz', { config: { isPublic: true } }, () => ({ ok: true }));
  addDashboard(app, gate);
  addMetrics(app, node);
  addOpenApi(app, PREFIX, addApi);
  await app.register(addApi, { prefix: PREFIX });
  addUpgrades(app, gate, guards);

  await app.ready();
  // Node starts its checks for slow requests on this event.
  app.server.emit('listening');
  return app;
}

function countLimit(error: unknown, drops: Drops): void {
  if (codeOf(error) === 'LIMIT_REACHED') drops.count('client-limit');
}

function addUpgrades(app: FastifyInstance, { settings }: AdminGate, guards: Guards): void {
  const consoles = new Consoles(settings);
  app.addHook('preClose', async () => consoles.close());
  app.server.on('upgrade', async (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    socket.on('error', () => {});
    try {
      guards.check(request, false);
      const { pathname, searchParams } = new URL(request.url ?? '', 'http://admin');
      if (head.length > 0) socket.unshift(head);
      if (pathname === `${PREFIX}/pipe`) await openPipe(settings.node, request, searchParams, socket);
      else if (pathname === `${PREFIX}/console`) await consoles.open(request, socket);
      else throw new MeshError('NOT_FOUND', 'This route takes no upgrade.');
    } catch (error) {
      countLimit(error, settings.context.drops);
      refuseUpgrade(socket, error);
    }
  });
}
