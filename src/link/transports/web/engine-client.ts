/** The dialling side of `http(s)://`. The stock transports of engine.io know no proxy and bound no answer. */

import { type IncomingMessage, request } from 'node:http';
import { Fetch, NodeWebSocket, Socket } from 'engine.io-client';
import { type Control, isMap, isWhole } from '../../../frame/control.js';
import { LINK } from '../../../runtime/limits.js';
import type { Approach } from './approach.js';
import { notAListener, statusError } from './dial-errors.js';
import { EngineStream } from './engine-stream.js';
import { WEB } from './limits.js';
import { dialWebSocket } from './websocket.js';

/** Two of them together still fit a timer. */
const MAX_GREETING_NUMBER = 2 ** 30 - 1;

const queryOf = (uri: string) => uri.slice(uri.indexOf('?'));

/** Returns what makes one request: a POST if it has a body. */
function requester(approach: Approach): (query: string, body?: string) => Promise<string> {
  const { url, authority } = approach;
  // Plain requests go to the proxy as they are, since it may refuse CONNECT.
  const forwarder = url.scheme === 'http' ? approach.proxy : undefined;
  const agent = approach.agent(forwarder);
  const path = `${forwarder ? `http://${authority}` : ''}${url.path || '/'}`;
  return async (query, body) => {
    const type = body === undefined ? {} : { 'Content-Type': 'text/plain;charset=UTF-8' };
    const headers = { Host: authority, ...type, ...forwarder?.headers };
    const method = body === undefined ? 'GET' : 'POST';
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { agent, method, path: path + query, headers, maxHeaderSize: WEB.maxHeaderBytes };
      request(options, resolve)
        .on('error', reject)
        .on('close', () => reject(notAListener(url, 'it gives no answer')))
        .end(body);
    });
    if (response.statusCode !== 200) {
      response.destroy();
      throw statusError(url, response.statusCode ?? 0, forwarder);
    }
    let text = '';
    for await (const piece of response.setEncoding('latin1')) {
      text += piece;
      if (text.length > WEB.maxMessageBytes) throw notAListener(url, 'its answer is too long');
    }
    return text;
  };
}

/** `failed` hears the real cause, before engine.io reports it as its own. */
function transportsFor(approach: Approach, failed: (error: unknown) => void) {
  const exchange = requester(approach);

  class Polling extends Fetch {
    override doPoll(): void {
      exchange(queryOf(this.uri()))
        .then((text) => {
          if (this.readyState === 'opening' && !text.startsWith('0{')) {
            throw notAListener(approach.url, 'a web server answered with a page');
          }
          this.onData(text);
        })
        .catch((error: unknown) => this.fail(error));
    }

    override doWrite(body: string, done: () => void): void {
      exchange(queryOf(this.uri()), body)
        .then(done)
        // A poll that is under way may still hold the last words of an end that has closed.
        .catch((error: unknown) => setTimeout(() => this.fail(error), LINK.lingerMs).unref());
    }

    private fail(error: unknown): void {
      failed(error);
      this.onError('request failed', error);
    }
  }

  class Upgrade extends NodeWebSocket {
    override createSocket(uri: string) {
      return dialWebSocket(approach, queryOf(uri));
    }

    override doWrite(_packet: unknown, data: Buffer | string): void {
      if (this.ws.bufferedAmount > WEB.maxBacklogBytes) this.ws.terminate();
      else this.ws.send(data);
    }

    protected override onData(data: Buffer | string): void {
      try {
        super.onData(data);
      } catch (error) {
        this.onError('bad packet', error);
      }
    }
  }

  return [Polling, Upgrade];
}

/** engine.io trusts these values, and would throw at an odd one later, where nothing catches it. */
function isSoundGreeting(greeting: unknown): boolean {
  const { sid, upgrades, pingInterval, pingTimeout, maxPayload } = isMap(greeting) ? greeting : ({} as Control);
  const isName = (value: unknown) => typeof value === 'string' && /^[\w-]{1,64}$/.test(value);
  return (
    isName(sid) &&
    // Each upgrade would open a socket.
    Array.isArray(upgrades) &&
    upgrades.length <= 1 &&
    upgrades.every(isName) &&
    [pingInterval, pingTimeout, maxPayload].every((value) => isWhole(value, 1, MAX_GREETING_NUMBER))
  );
}

export function dialEngine(approach: Approach): Promise<EngineStream> {
  const { url } = approach;
  return new Promise((resolve, reject) => {
    const session = new Socket({
      transports: transportsFor(approach, reject),
      upgrade: url.options.upgrade !== false,
      forceBase64: url.options.payload === 'text',
    });
    session.on('handshake', (offer) => {
      // The transports catch this, and end the session.
      if (session.id || !isSoundGreeting(offer)) throw notAListener(url, 'its greeting makes no sense');
    });
    session.once('close', () => reject(notAListener(url, 'it ended the session at once')));
    session.once('open', () => {
      const endSession = () => {
        session.close();
        setTimeout(() => approach.destroy(), LINK.lingerMs).unref();
      };
      resolve(new EngineStream(session, endSession));
    });
  });
}
