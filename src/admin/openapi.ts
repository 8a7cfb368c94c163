import Fastify, { type FastifyInstance } from 'fastify';
import { VERSION } from '../runtime/version.js';
import { object, text } from './schemas.js';

type AddApi = (api: FastifyInstance) => Promise<void>;

const FAILURE = { description: 'A failure', ...object({ error: object({ code: text, message: text }) }) };

/** The description comes from the routes' own schemas. It is made on a second instance, when first asked for. */
export function addOpenApi(app: FastifyInstance, prefix: string, addApi: AddApi): void {
  let description: Promise<unknown> | undefined;
  app.get(`${prefix}/openapi.json`, () => {
    description ??= describe(prefix, addApi);
    return description;
  });
}

async function describe(prefix: string, addApi: AddApi): Promise<unknown> {
  const { default: swagger } = await import('@fastify/swagger');
  const twin = Fastify({ exposeHeadRoutes: false });
  await twin.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'meshnode admin API', version: VERSION },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
      security: [{ token: [] }],
    },
    transform: ({ url, schema }) => ({
      url,
      schema: { ...schema, response: { ...Object(schema.response), default: FAILURE } },
    }),
  });
  await twin.register(addApi, { prefix });
  await twin.ready();
  const description = twin.swagger();
  await twin.close();
  return description;
}
