/** The listening side of `http(s)://`. */

import type { IncomingMessage } from 'node:http';
import { Server, type Socket as Session } from 'engine.io';
import type { PeerUrl } from '../../../config/peer-url.js';
import type { Drops } from '../../../runtime/drops.js';
import { LINK } from '../../../runtime/limits.js';
import type { Listener } from '../../transport.js';
import { EngineStream } from './engine-stream.js';
import { heldPorts, remoteUrl, WaitingRoom } from './entrance.js';
import { WEB } from './limits.js';
import { openWebServer } from './web-server.js';
import { WebSocketAcceptor } from './websocket.js';

export async function listenEngine(
  url: PeerUrl,
  drops: Drops | undefined,
  accept: (stream: EngineStream, from: string) => void,
): Promise<Listener> {
  const engine = new Server({
    wsEngine: WebSocketAcceptor,
    allowUpgrades: url.options.upgrade !== false,
    httpCompression: false,
    maxHttpBufferSize: WEB.maxMessageBytes,
    pingInterval: WEB.pollMs,
    upgradeTimeout: WEB.openTimeoutMs,
  });
  const polling = new Set<string>();
  const sockets = new WaitingRoom(WEB.maxPollingSockets, WEB.pollingSocketMs, {
    crowdedOut: () => drops?.count('link-limit'),
  });
  let closed = false;

  /** Whether engine.io gets to see the request. Its own refusals would tell a visitor what runs here. */
  const belongs = (request: IncomingMessage, transport: 'polling' | 'websocket') => {
    const query = new URLSearchParams(request.url?.replace(/^[^?]*/, ''));
    const sid = query.get('sid');
    const opens = !sid && !closed && transport === 'polling' && request.method === 'GET';
    if (query.get('EIO') !== '4' || query.get('transport') !== transport) return false;
    if (sid ? !polling.has(sid) : !opens) return false;
    if (!sid && polling.size >= LINK.maxLinks) {
      drops?.count('link-limit');
      return false;
    }
    // Only what was checked goes on.
    const text = query.has('b64') || url.options.payload === 'text';
    request.url = `/?EIO=4&transport=${transport}${sid ? `&sid=${sid}` : ''}${text ? '&b64=1' : ''}`;
    entrance.admit(request.socket);
    return true;
  };

  const entrance = await openWebServer(url, drops, {
    request(request, response) {
      if (!belongs(request, 'polling')) return false;
      sockets.add(request.socket);
      engine.handleRequest(request, response);
      return true;
    },
    upgrade(request, head) {
      if (url.options.upgrade === false || !belongs(request, 'websocket')) return false;
      sockets.remove(request.socket);
      engine.handleUpgrade(request, request.socket, head);
      return true;
    },
  });

  const { port } = entrance.url;
  const freePort = () => {
    if (heldPorts.get(port) === freePort) heldPorts.delete(port);
    entrance.close();
  };
  const finishClosing = () => {
    if (!closed || polling.size > 0) return;
    freePort();
    sockets.clear();
  };

  engine.on('connection', (session: Session) => {
    const { sid } = session.transport;
    const stoppedPolling = () => {
      polling.delete(sid);
      finishClosing();
    };
    polling.add(sid);
    session.once('upgrade', stoppedPolling).once('close', stoppedPolling);
    accept(new EngineStream(session, () => session.close(true)), remoteUrl(url, session.request.socket));
  });

  return {
    url: entrance.url,
    close() {
      if (closed) return;
      closed = true;
      heldPorts.set(port, freePort);
      finishClosing();
    },
  };
}
