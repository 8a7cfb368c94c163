/** The usual shapes of a route. `summary` is its line in the OpenAPI description. */
import type { FastifyInstance } from 'fastify';
import { object, word } from './schemas.js';

export const gives = <const Body>(summary: string, body: Body) =>
  ({ schema: { summary, response: { 200: body } } }) as const;

export const takes = <const Body, const Answer>(summary: string, body: Body, answer: Answer) =>
  ({ schema: { summary, body, response: { 200: answer } } }) as const;

export const makes = <const Body, const Made>(summary: string, body: Body, made: Made) =>
  ({ schema: { summary, body, response: { 201: made } } }) as const;

export function addRemoval(
  api: FastifyInstance,
  route: string,
  summary: string,
  remove: (id: string) => Promise<void>,
): void {
  const schema = { summary, params: object({ id: word }), response: { 204: { type: 'null' } } };
  api.delete<{ Params: { id: string } }>(`${route}/:id`, { schema }, async ({ params }, reply) => {
    await remove(params.id);
    return reply.code(204).send();
  });
}
