import type { Socket } from 'node:net';
import type { FastifyInstance } from 'fastify';
import type { Drops } from '../runtime/drops.js';
import { ADMIN } from './limits.js';

/**
 * Node hands over pipelined requests at once, but tells only the response that has the connection when that closes.
 * So no route runs before its turn or after its caller has left, and each can count on "close" to free what it holds.
 */
export function answerInTurn(app: FastifyInstance, drops: Drops): void {
  const waiting = new WeakMap<Socket, number>();
  const count = (connection: Socket, change: number) => {
    const total = (waiting.get(connection) ?? 0) + change;
    waiting.set(connection, total);
    return total;
  };

  app.addHook('preHandler', async ({ raw: { socket: connection } }, reply) => {
    if (!reply.raw.socket) {
      if (count(connection, 1) > ADMIN.maxPipelined && !connection.destroyed) {
        drops.count('client-limit');
        connection.destroy();
      }
      // If the turn never comes, this is collected with the connection.
      await new Promise((resolve) => reply.raw.once('socket', resolve));
      count(connection, -1);
    }
    if (connection.destroyed) reply.hijack();
  });
}
