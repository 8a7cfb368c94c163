/** A listener's port, with TLS where the scheme has it, and the sockets that are not yet part of a link. */

import type { Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { formatHostPort, unmapped } from '../../../config/host-port.js';
import type { PeerUrl } from '../../../config/peer-url.js';
import type { Drops } from '../../../runtime/drops.js';
import { listenTcp } from '../tcp.js';
import { listenerTls, usesTls } from './certificates.js';
import { WEB } from './limits.js';

interface Departures {
  crowdedOut(): void;
  /** Its time ran out, or it closed. */
  lapsed?(): void;
}

/** Sockets that may stay only so long, and only so many. */
export class WaitingRoom {
  private readonly timers = new Map<string, { socket: Socket; timer: NodeJS.Timeout }>();
  private readonly keys = new WeakMap<Socket, string>();

  constructor(
    private readonly maxSockets: number,
    private readonly timeoutMs: number,
    private readonly departures: Departures,
  ) {}

  /** Starts the socket's time anew. When the room is full the oldest goes, so that idlers cannot lock others out. */
  add(socket: Socket): void {
    const key = this.keyOf(socket);
    if (!this.keys.has(socket)) {
      this.keys.set(socket, key);
      socket.once('close', () => this.timers.get(key)?.socket === socket && this.lapse(socket));
    }
    this.remove(socket);
    const [oldest] = this.timers.values();
    if (oldest && this.timers.size >= this.maxSockets) {
      this.departures.crowdedOut();
      this.evict(oldest.socket);
    }
    this.timers.set(key, { socket, timer: setTimeout(() => this.lapse(socket), this.timeoutMs).unref() });
  }

  remove(socket: Socket): void {
    const key = this.keyOf(socket);
    clearTimeout(this.timers.get(key)?.timer);
    this.timers.delete(key);
  }

  clear(): void {
    for (const { socket } of this.timers.values()) this.evict(socket);
  }

  private lapse(socket: Socket): void {
    this.departures.lapsed?.();
    this.evict(socket);
  }

  private evict(socket: Socket): void {
    this.remove(socket);
    socket.destroy();
  }

  /** By its addresses, which are all that a TLS socket shows of the TCP socket under it. */
  private keyOf(socket: Socket): string {
    return this.keys.get(socket) ?? `${socket.localAddress} ${socket.remoteAddress} ${socket.remotePort}`;
  }
}

/**
 * A link that polls needs the port for as long as it lives, so a closed listener holds on to it and refuses only
 * new links. This has what frees each such port, for a new listener that wants it.
 */
export const heldPorts = new Map<number, () => void>();

export interface Entrance {
  readonly url: PeerUrl;
  /** Takes a socket off the clock: from here on the caller bounds it. */
  admit(socket: Socket): void;
  /** Frees the port, and ends the sockets that were not admitted. */
  close(): void;
}

export async function openEntrance(
  url: PeerUrl,
  drops: Drops | undefined,
  arrived: (socket: Socket) => void,
): Promise<Entrance> {
  const opening = new WaitingRoom(WEB.maxOpeningSockets, WEB.openTimeoutMs, {
    crowdedOut: () => drops?.count('handshake-limit'),
    lapsed: () => drops?.count('bad-handshake'),
  });
  const secure = usesTls(url) ? createTlsServer(await listenerTls(url), arrived) : undefined;
  secure?.on('tlsClientError', (_error, socket) => socket.destroy());
  heldPorts.get(url.port)?.();
  const listener = await listenTcp(url, (socket) => {
    opening.add(socket.on('error', () => {}));
    if (secure) secure.emit('connection', socket);
    else arrived(socket);
  });
  return {
    url: listener.url,
    admit: (socket) => opening.remove(socket),
    close() {
      listener.close();
      opening.clear();
    },
  };
}

/** The other end of an accepted socket, for display. */
export function remoteUrl({ scheme }: PeerUrl, socket: Socket): string {
  const host = unmapped(socket.remoteAddress ?? 'unknown');
  return `${scheme}://${formatHostPort({ host, port: socket.remotePort ?? 0 })}`;
}
