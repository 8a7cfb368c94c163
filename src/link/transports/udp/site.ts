import { createHmac, randomBytes, randomInt, timingSafeEqual } from 'node:crypto';
import type { HostPort } from '../../../config/host-port.js';
import { systemClock } from '../../../runtime/clock.js';
import type { Drops } from '../../../runtime/drops.js';
import { UDP } from '../../../runtime/limits.js';
import { TokenBucket } from '../../../runtime/token-bucket.js';
import type { Connection } from '../../transport.js';
import { type ConnectionSite, UdpConnection } from './connection.js';
import { COOKIE_BYTES, datagramOf, ID_BYTES, OPEN_BYTES, PIECE_HEADER_BYTES, Piece, readPieces } from './pieces.js';
import { UdpSocket } from './socket.js';

export interface Listening {
  accept(connection: Connection): void;
  readonly drops: Drops;
}

/** One UDP socket and the connections on it. It closes when it neither listens nor has any. */
export class Site implements ConnectionSite {
  socket!: UdpSocket;
  private readonly connections = new Map<number, UdpConnection>();
  /** A malformed opening is never pending, so they are counted as well. */
  private readonly openings = new TokenBucket(UDP.cookielessRate);
  /** Accepted and not yet established, by where they came from. */
  private readonly pending = new Map<string, UdpConnection>();
  private readonly cookieKey = randomBytes(32);

  private constructor(private listening: Listening | undefined) {}

  static async open(place: HostPort, listening?: Listening, offload?: boolean): Promise<Site> {
    const site = new Site(listening);
    const receive = (bytes: Buffer, from: HostPort) => site.receive(bytes, from);
    site.socket = await UdpSocket.bind(place, receive, offload);
    return site;
  }

  dial(to: HostPort): UdpConnection {
    return this.add(to, 0);
  }

  stopListening(): void {
    this.listening = undefined;
    this.closeIfUnused();
  }

  established(connection: UdpConnection): void {
    for (const [key, other] of this.pending) if (other === connection) this.pending.delete(key);
  }

  closed(connection: UdpConnection): void {
    this.established(connection);
    this.connections.delete(connection.id);
    this.closeIfUnused();
  }

  private receive(bytes: Buffer, from: HostPort): void {
    // One byte is how a node opens its NAT, and may arrive.
    let isMeant = bytes.length === 1 && bytes[0] === 0;
    readPieces(bytes, (type, id, start, end) => {
      const connection = this.connections.get(id);
      if (type === Piece.Open) isMeant = this.receiveOpen(bytes.subarray(start, end), from) || isMeant;
      else if (connection) {
        isMeant = true;
        connection.receive(type, bytes, start, end, from);
      }
    });
    if (!isMeant) this.listening?.drops.count('bad-datagram');
  }

  /** False for what is no opening. */
  private receiveOpen(body: Buffer, from: HostPort): boolean {
    const remoteId = body.length >= OPEN_BYTES - PIECE_HEADER_BYTES ? body.readUIntBE(0, ID_BYTES) : 0;
    if (!this.listening || remoteId === 0) return false;
    const key = `${from.host} ${from.port} ${remoteId}`;
    let connection = this.pending.get(key);
    if (!connection) {
      // Under load, only a sender that can receive at its address gets to cause any work.
      if (
        (this.pending.size >= UDP.cookieFromPending || !this.openings.take(systemClock.now())) &&
        !this.isCookie(body.subarray(ID_BYTES, ID_BYTES + COOKIE_BYTES), key)
      ) {
        this.socket.send(datagramOf(Piece.Cookie, remoteId, [this.cookieFor(key, 0)]), from);
        this.listening.drops.count('handshake-limit');
        return true;
      }
      connection = this.add(from, remoteId);
      this.pending.set(key, connection);
      this.listening.accept(connection);
    }
    // The message says its own length; the rest is padding.
    const at = ID_BYTES + COOKIE_BYTES;
    connection.receiveOpening(body.subarray(at, at + 2 + body.readUInt16BE(at)));
    return true;
  }

  private isCookie(cookie: Buffer, key: string): boolean {
    return [0, 1].some((age) => timingSafeEqual(cookie, this.cookieFor(key, age)));
  }

  private cookieFor(key: string, age: number): Buffer {
    const period = Math.floor(systemClock.now() / UDP.cookieLifeMs) - age;
    return createHmac('sha256', this.cookieKey).update(`${period} ${key}`).digest().subarray(0, COOKIE_BYTES);
  }

  private add(remote: HostPort, remoteId: number): UdpConnection {
    let id: number;
    do id = randomInt(1, 2 ** 48 - 1);
    while (this.connections.has(id));
    const connection = new UdpConnection(this, id, remote, remoteId);
    this.connections.set(id, connection);
    return connection;
  }

  private closeIfUnused(): void {
    if (!this.listening && this.connections.size === 0) this.socket.close();
  }
}
