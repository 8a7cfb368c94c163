import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { formatHostPort, type HostPort } from '../../../config/host-port.js';
import type { PeerUrl } from '../../../config/peer-url.js';
import { abortError, onAbort } from '../../../runtime/deadline.js';
import { MeshError } from '../../../runtime/error.js';
import { tuneTcp } from '../tcp-options.js';
import { diallerTls, usesTls, withoutZone } from './certificates.js';
import { dialError, proxyRefused, proxyUnreachable, unverified } from './dial-errors.js';
import { WEB } from './limits.js';
import { type HttpProxy, proxyFor } from './proxy.js';

const givenUp = () => new MeshError('CLOSED', 'The connection was closed.');

/** The way to one URL, through the proxy and TLS where they apply. It owns the sockets of one connection. */
export class Approach {
  /** With its port, as CONNECT wants it. */
  private readonly target: string;
  /** As a browser would write it in `Host`. */
  readonly authority: string;
  private readonly sockets = new Set<Socket>();
  private destroyed = false;

  private constructor(
    readonly url: PeerUrl,
    readonly proxy: HttpProxy | undefined,
    private readonly tls: ConnectionOptions | undefined,
  ) {
    this.target = formatHostPort({ host: withoutZone(url.host), port: url.port });
    const named = formatHostPort({ host: url.options.servername ?? withoutZone(url.host), port: url.port });
    this.authority = named.replace(tls ? /:443$/ : /:80$/, '');
  }

  /** Runs `open`. If that fails or is aborted, no socket stays and the error is a MeshError. */
  static async dial<T>(url: PeerUrl, signal: AbortSignal, open: (approach: Approach) => Promise<T>): Promise<T> {
    const approach = new Approach(url, proxyFor(url), usesTls(url) ? await diallerTls(url) : undefined);
    if (signal.aborted) throw abortError(signal);
    let unwatch = () => {};
    try {
      return await new Promise<T>((resolve, reject) => {
        unwatch = onAbort(signal, reject);
        open(approach).then(resolve, reject);
      });
    } catch (error) {
      approach.destroy();
      throw dialError(url, error);
    } finally {
      unwatch();
    }
  }

  /** A socket that reaches the URL's host and port. */
  async connect(): Promise<Socket> {
    const socket = this.proxy ? await this.tunnel(this.proxy) : await this.connectTcp(this.url);
    return this.tls ? this.secure(socket, this.tls) : socket;
  }

  /** For `node:http`, which then sees plain sockets. With `forwarder` they end at that proxy. */
  agent(forwarder?: HttpProxy): Agent {
    const createConnection = (_options: unknown, done: (error: Error | null, socket?: Socket) => void) => {
      (forwarder ? this.connectProxy(forwarder) : this.connect()).then((socket) => done(null, socket), done);
    };
    return Object.assign(new Agent({ keepAlive: true, timeout: WEB.spareSocketMs }), { createConnection });
  }

  destroy(): void {
    this.destroyed = true;
    for (const socket of this.sockets) socket.destroy(givenUp());
  }

  private own<Owned extends Socket>(socket: Owned): Owned {
    this.sockets.add(socket);
    // Whoever uses the socket hears of an error too; this covers the moments between two users.
    socket.on('error', () => {}).once('close', () => this.sockets.delete(socket));
    return socket;
  }

  private async connectTcp({ host, port }: HostPort): Promise<Socket> {
    if (this.destroyed) throw givenUp();
    const socket = this.own(connect({ host, port, autoSelectFamily: true }));
    await once(socket, 'connect');
    tuneTcp(socket);
    return socket;
  }

  private async secure(plain: Socket, options: ConnectionOptions): Promise<Socket> {
    const socket = this.own(connectTls({ ...options, socket: plain }));
    await once(socket, 'secureConnect').catch((error: unknown) => {
      throw socket.authorizationError ? unverified(error) : error;
    });
    return socket;
  }

  private async connectProxy(proxy: HttpProxy): Promise<Socket> {
    try {
      const { host } = proxy;
      const socket = await this.connectTcp(proxy);
      return proxy.secure ? await this.secure(socket, { host, ...(!isIP(host) && { servername: host }) }) : socket;
    } catch (error) {
      throw proxyUnreachable(proxy, error instanceof MeshError ? error.cause : error);
    }
  }

  private async tunnel(proxy: HttpProxy): Promise<Socket> {
    const socket = await this.connectProxy(proxy);
    return new Promise((resolve, reject) => {
      const answered = ({ statusCode = 0 }: IncomingMessage, _socket: Socket, head: Buffer) => {
        if (statusCode < 200 || statusCode > 299) {
          socket.destroy();
          return reject(proxyRefused(proxy, statusCode));
        }
        if (head.length > 0) socket.unshift(head);
        resolve(socket);
      };
      const headers = { host: this.target, connection: 'keep-alive', ...proxy.headers };
      const options = { method: 'CONNECT', path: this.target, headers, maxHeaderSize: WEB.maxHeaderBytes };
      request({ ...options, createConnection: () => socket })
        .on('connect', answered)
        .on('error', (error) => reject(proxyUnreachable(proxy, error)))
        .end();
    });
  }
}
