import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv4, isIPv6 } from 'node:net';
import { type HostPort, isLoopback, isWildcard, unmapped } from '../../../config/host-port.js';
import { UDP } from '../../../runtime/limits.js';
import { setSocketOption } from '../socket-options.js';
import { readDirectly } from './direct-reads.js';

const LINUX = {
  socket: 1,
  receiveBufferForce: 33,
  ip: 0,
  ipTtl: 2,
  ipMtuDiscover: 10,
  ipv6: 41,
  ipv6MtuDiscover: 23,
  probe: 3,
  udp: 17,
  segment: 103,
  gro: 104,
};
const DEFAULT_HOPS = 64;

/** A UDP socket that sends and receives many datagrams a call where Linux allows, and one by one elsewhere. */
export class UdpSocket {
  private canSegment: boolean;
  private segmentBytes = 0;
  private closed = false;
  private readonly isDual: boolean;
  private readonly stopReading: (() => void) | undefined;

  private constructor(
    private readonly socket: Socket,
    readonly place: HostPort,
    receive: (bytes: Buffer, from: HostPort) => void,
    offload: boolean,
  ) {
    socket.on('error', () => {}).on('message', (bytes, from) => from.port > 0 && receive(bytes, placeOf(from)));
    this.stopReading = offload ? readDirectly(socket, receive) : undefined;
    this.isDual = isIPv6(place.host);
    this.canSegment = offload && this.setOption(LINUX.udp, LINUX.segment, 0);
    if (offload) this.setOption(LINUX.udp, LINUX.gro, 1);
    // Too large must mean lost, not fragmented, or the probes would learn nothing.
    this.setOption(LINUX.ip, LINUX.ipMtuDiscover, LINUX.probe);
    this.setOption(LINUX.ipv6, LINUX.ipv6MtuDiscover, LINUX.probe);
    this.setOption(LINUX.socket, LINUX.receiveBufferForce, UDP.receiveBufferBytes);
  }

  /** `host` is an IP address. `receive` borrows one datagram, or several joined. */
  static async bind(
    { host, port }: HostPort,
    receive: (bytes: Buffer, from: HostPort) => void,
    offload = true,
  ): Promise<UdpSocket> {
    const socket = createSocket({
      type: isIPv6(host) ? 'udp6' : 'udp4',
      // Only addresses are given. Node's own look-up would put every send off to the next tick.
      lookup: (address, _, done) => done(null, address, address.includes(':') ? 6 : 4),
    });
    try {
      const listening = once(socket, 'listening');
      socket.bind(port, host);
      await listening;
    } catch (error) {
      socket.close();
      throw error;
    }
    try {
      socket.setRecvBufferSize(UDP.receiveBufferBytes);
    } catch {
      // Some systems refuse more than their limit instead of giving that. The default works, with more loss in bursts.
    }
    return new UdpSocket(socket, { host, port: socket.address().port }, receive, offload);
  }

  reaches(host: string): boolean {
    const own = this.place.host;
    return own === '::' || (isIPv4(own) === isIPv4(host) && (isWildcard(own) || isLoopback(own) === isLoopback(host)));
  }

  /** `done` is called later, whatever came of it. */
  send(datagram: Uint8Array, to: HostPort, done?: () => void): void {
    if (this.segmentBytes > 0 && datagram.length > this.segmentBytes) this.segmentAt(0);
    if (this.segmentBytes === 0) {
      this.transmit(datagram, to, done);
      return;
    }
    this.transmit(datagram, to, (error) => {
      if (error?.code !== 'EINVAL' && error?.code !== 'EIO') return done?.();
      // Linux holds the last batch's segment size against this interface, though there is nothing to cut.
      this.segmentAt(0);
      this.transmit(datagram, to, done);
    });
  }

  /** Sends `batch` as datagrams of `datagramBytes`; the last may be shorter. */
  sendBatch(batch: Buffer, datagramBytes: number, to: HostPort, done: () => void): void {
    const oneByOne = () => {
      for (let at = 0; at < batch.length; at += datagramBytes) {
        this.send(batch.subarray(at, at + datagramBytes), to, at + datagramBytes >= batch.length ? done : undefined);
      }
    };
    if (!this.canSegment || batch.length <= datagramBytes) {
      oneByOne();
      return;
    }
    this.segmentAt(datagramBytes);
    this.transmit(batch, to, (error) => {
      // The interface cannot do checksums for it.
      if (error?.code !== 'EIO') return done();
      this.canSegment = false;
      this.segmentAt(0);
      oneByOne();
    });
  }

  /** For a packet that must pass this side's NAT and die before the other's. */
  sendWithin(hops: number, datagram: Uint8Array, to: HostPort): void {
    if (this.closed) return;
    // On a socket for both families Node sets the limit of IPv6 alone.
    const setHops = (limit: number) => {
      this.socket.setTTL(limit);
      this.setOption(LINUX.ip, LINUX.ipTtl, limit);
    };
    setHops(hops);
    this.send(datagram, to);
    setHops(DEFAULT_HOPS);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.stopReading?.();
    this.socket.close();
  }

  private transmit(
    bytes: Uint8Array,
    { host, port }: HostPort,
    done?: (error?: NodeJS.ErrnoException | null) => void,
  ): void {
    if (this.closed) process.nextTick(() => done?.());
    else this.socket.send(bytes, port, this.isDual && !host.includes(':') ? `::ffff:${host}` : host, done);
  }

  private segmentAt(bytes: number): void {
    if (this.segmentBytes !== bytes) this.setOption(LINUX.udp, LINUX.segment, bytes);
    this.segmentBytes = bytes;
  }

  private setOption(level: number, option: number, value: number): boolean {
    return process.platform === 'linux' && !this.closed && setSocketOption(this.socket, level, option, value);
  }
}

const placeOf = ({ address, port }: RemoteInfo): HostPort => ({ host: unmapped(address), port });
