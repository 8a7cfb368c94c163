import type { Duplex } from 'node:stream';
import { Alarm, type Clock } from '../../runtime/clock.js';
import { messageOf } from '../../runtime/error.js';
import type { Logger } from '../../runtime/log.js';
import { Connection } from '../rsocket/connection.js';
import {
  MAJOR_VERSION,
  type Resume,
  readResume,
  readSetup,
  readVersion,
  resumeOkFrame,
  type Setup,
} from '../rsocket/control.js';
import { Code, connectionErrorFrame, connectionLost } from '../rsocket/errors.js';
import { type Frame, Type } from '../rsocket/frames.js';
import { CALLS } from '../rsocket/limits.js';
import { MetadataFormat } from '../rsocket/metadata.js';
import { Wire } from '../rsocket/wire.js';
import { MARK_BYTES } from './compression.js';
import { Dispatcher } from './dispatcher.js';
import { DataFormat } from './format.js';
import { checkFunction, type ServeOptions, type Settings, settingsOf } from './options.js';
import type { Handlers } from './types.js';

export type AcceptedStream = Duplex & { remoteAddress?: string | undefined; auth?: unknown };
export type AcceptorOptions = ServeOptions & { clock: Clock; log: Logger };

export interface Acceptor {
  /** `token` is for `authenticate`, if the SETUP has none. */
  accept(stream: AcceptedStream, token?: string): void;
  /** Takes no new connection or call. Each connection closes when its calls in flight have finished. */
  close(): void;
}

/** A stream that is not yet part of a connection. */
interface Arrival {
  readonly wire: Wire;
  readonly address: string;
  readonly token: string | undefined;
  readonly auth: unknown;
  readonly deadline: Alarm;
}

export const createAcceptor = (handlers: Handlers, options: AcceptorOptions): Acceptor => new Door(handlers, options);

/** A token is looked up together with the proved address, so it is worth nothing to another node. */
const keyOf = (address: string, token: Buffer): string => `${address} ${token.toString('hex')}`;

/** The server's side of SETUP and RESUME. */
class Door implements Acceptor {
  private readonly settings: Settings;
  private readonly arrivals = new Set<Arrival>();
  private readonly connections = new Set<Connection>();
  private readonly resumable = new Map<string, { connection: Connection; expiry: Alarm }>();
  private readonly counts = new Map<string, number>();
  private isClosed = false;

  constructor(
    handlers: Handlers,
    private readonly options: AcceptorOptions,
  ) {
    this.settings = settingsOf(options, handlers, true);
    if (options.authenticate !== undefined) checkFunction('authenticate', options.authenticate);
  }

  accept(stream: AcceptedStream, token?: string): void {
    const { clock } = this.options;
    const wire = new Wire(stream, clock, this.settings.messageBytes + MARK_BYTES, CALLS.pauseBytes);
    const deadline = new Alarm(clock, () => this.refuse(arrival, Code.INVALID_SETUP, 'The setup took too long.'));
    const arrival: Arrival = { wire, address: stream.remoteAddress ?? '', token, auth: stream.auth, deadline };
    const invalid = () =>
      this.refuse(arrival, Code.INVALID_SETUP, 'The first frame must be a well-formed SETUP or RESUME.');
    this.arrivals.add(arrival);
    deadline.set(CALLS.setupTimeoutMs);
    wire.listener = {
      onFrame: (frame) => {
        wire.hold();
        if (frame.streamId !== 0 || (frame.type !== Type.SETUP && frame.type !== Type.RESUME)) invalid();
        else this.greet(arrival, frame).catch(invalid);
      },
      onViolation: invalid,
      onLost: invalid,
    };
    if (this.isClosed) this.refuse(arrival, Code.CONNECTION_CLOSE, 'The service is closing.');
    else if (this.arrivals.size > CALLS.connections)
      this.refuse(arrival, Code.CONNECTION_ERROR, 'The service is busy.');
  }

  close(): void {
    this.isClosed = true;
    for (const arrival of this.arrivals) this.refuse(arrival, Code.CONNECTION_CLOSE, 'The service is closing.');
    for (const connection of this.connections) connection.drain();
  }

  /** False if it has been refused in the meantime. */
  private settle(arrival: Arrival): boolean {
    arrival.deadline.stop();
    return this.arrivals.delete(arrival);
  }

  private refuse(arrival: Arrival, code: number, reason: string): void {
    if (!this.settle(arrival)) return;
    this.options.log.debug({ address: arrival.address, reason }, 'refused a connection for calls');
    arrival.wire.end(connectionErrorFrame(code, reason));
  }

  private async greet(arrival: Arrival, frame: Frame): Promise<void> {
    // The SETUP has settled the version. A RESUME's is not checked, since rsocket-core sends it as 0.1.
    if (frame.type === Type.RESUME) return this.resume(arrival, readResume(frame));
    const { major, minor } = readVersion(frame);
    if (major === MAJOR_VERSION) return this.setUp(arrival, readSetup(frame));
    this.refuse(arrival, Code.UNSUPPORTED_SETUP, `This service speaks RSocket 1.0, not ${major}.${minor}.`);
  }

  private async setUp(arrival: Arrival, setup: Setup): Promise<void> {
    const { settings } = this;
    const { clock, log, authenticate } = this.options;
    const { address, wire } = arrival;
    const { resumeToken } = setup;
    const reject = (reason: string) => this.refuse(arrival, Code.REJECTED_SETUP, reason);
    const metadata = new MetadataFormat(setup.metadataType);
    const data = DataFormat.accepted(setup.dataType, settings);
    if (setup.keepAliveMs === 0 || setup.lifetimeMs === 0 || (resumeToken?.length ?? 0) > CALLS.resumeTokenBytes) {
      return this.refuse(arrival, Code.INVALID_SETUP, 'A time in the SETUP is 0, or its resume token is too long.');
    }
    if (!data)
      return this.refuse(
        arrival,
        Code.UNSUPPORTED_SETUP,
        `This service speaks ${settings.codec.mimeType}. Use that codec.`,
      );
    if (resumeToken && !settings.resume) return reject('This service does not resume. Connect without resume.');

    const auth = authenticate ? await this.authenticate(arrival, setup, metadata) : arrival.auth;
    if (authenticate && !auth) return reject('The service refused the caller. Check the token.');
    const key = resumeToken && keyOf(address, resumeToken);
    if (key && this.resumable.has(key)) return reject('The resume token is in use. Choose another.');
    if (this.connections.size >= CALLS.connections || (this.counts.get(address) ?? 0) >= CALLS.connectionsPerAddress) {
      return reject('The service has too many connections. Close some, or try again later.');
    }
    if (!this.settle(arrival)) return;

    const connection = this.connectionFor(address, setup, key);
    connection.responder = new Dispatcher({ connection, data, metadata, settings, clock, log, address, auth });
    connection.attach(wire);
    wire.release();
  }

  private async authenticate({ address, token }: Arrival, { data, metadata }: Setup, format: MetadataFormat) {
    const given = format.tokenOf(metadata) ?? (data.length > 0 ? data.toString() : token);
    try {
      return await this.options.authenticate?.(given, { address, data, metadata });
    } catch (error) {
      this.options.log.debug({ address, reason: messageOf(error) }, 'a token check threw');
      return undefined;
    }
  }

  private connectionFor(address: string, setup: Setup, key: string | undefined): Connection {
    const { clock } = this.options;
    const { messageBytes, fragmentBytes, lease, resume } = this.settings;
    const expiry = new Alarm(clock, () => connection.end(connectionLost('the client did not resume it in time')));
    const connection = new Connection({
      clock,
      isClient: false,
      messageBytes: messageBytes + MARK_BYTES,
      fragmentBytes,
      keepAliveMs: setup.keepAliveMs,
      lifetimeMs: Math.min(Math.max(setup.lifetimeMs, CALLS.leastLifetimeMs), CALLS.mostLifetimeMs),
      resumeBytes: key ? resume?.bufferBytes : undefined,
      honoursLease: setup.honoursLease,
      lease,
      onDetached: () => expiry.set(resume?.timeoutMs ?? 0),
    });
    this.connections.add(connection);
    this.count(address, 1);
    if (key) this.resumable.set(key, { connection, expiry });
    connection.closed.then(() => {
      expiry.stop();
      this.connections.delete(connection);
      this.count(address, -1);
      if (key) this.resumable.delete(key);
    });
    return connection;
  }

  private count(address: string, change: number): void {
    const count = (this.counts.get(address) ?? 0) + change;
    if (count > 0) this.counts.set(address, count);
    else this.counts.delete(address);
  }

  private resume(arrival: Arrival, { token, received, firstKept }: Resume): void {
    const { wire, address } = arrival;
    const known = this.resumable.get(keyOf(address, token));
    const log = known?.connection.failure ? undefined : known?.connection.carrier.log;
    const replay = log && firstKept <= log.received ? log.since(received) : undefined;
    if (!known || !log) this.refuse(arrival, Code.REJECTED_RESUME, 'The service does not know this connection.');
    else if (!replay) {
      this.refuse(arrival, Code.REJECTED_RESUME, 'Frames that a resume needs are gone. Raise resume.bufferBytes.');
      known.connection.end(connectionLost('frames that a resume needs are gone'));
    } else {
      this.settle(arrival);
      known.expiry.clear();
      wire.send(resumeOkFrame(log.received));
      known.connection.attach(wire, replay);
      wire.release();
    }
  }
}
