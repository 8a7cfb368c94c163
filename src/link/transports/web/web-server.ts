import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { PeerUrl } from '../../../config/peer-url.js';
import type { Drops } from '../../../runtime/drops.js';
import { type Entrance, openEntrance } from './entrance.js';
import { WEB } from './limits.js';

const NOT_FOUND = 'HTTP/1.1 404 Not Found\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';

/** Each sees only requests for the listener's path, and says whether it took the request. */
export interface WebHandlers {
  request?(request: IncomingMessage, response: ServerResponse): boolean;
  upgrade(request: IncomingMessage, head: Buffer): boolean;
}

/** A web server that answers all but a link's requests with an empty 404. */
export function openWebServer(url: PeerUrl, drops: Drops | undefined, handlers: WebHandlers): Promise<Entrance> {
  const isOurs = (request: IncomingMessage) => {
    const [path] = (request.url ?? '').split('?', 1);
    return path === `${url.path}/` || path === url.path;
  };
  // The waiting rooms bound every socket's time, so the server's own idle timer is off.
  const server = createServer({ maxHeaderSize: WEB.maxHeaderBytes, keepAliveTimeout: 0 }, (request, response) => {
    if (isOurs(request) && handlers.request?.(request, response)) return;
    response.writeHead(404, { Connection: 'close', 'Content-Length': 0 }).end();
  });
  server.on('upgrade', (request, socket, head) => {
    socket.on('error', () => {});
    if (!isOurs(request) || !handlers.upgrade(request, head)) socket.end(NOT_FOUND, () => socket.destroy());
  });
  return openEntrance(url, drops, (socket) => server.emit('connection', socket));
}
