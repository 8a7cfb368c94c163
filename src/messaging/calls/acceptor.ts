import type { Duplex } from 'node:stream';
import { Alarm, type Clock } from '../../runtime/clock.js';
import { messageOf } from '../../runtime/error.js';
import type { Logger } from '../../runtime/log.js';
import { Budget } from '../rsocket/budget.js';
import { Connection } from '../rsocket/connection.js';
import {
  MAJOR_VERSION,
  readResume,
  readSetup,
  readVersion,
  resumeOkFrame,
  type Setup,
  type Version,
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
import { Tally } from './tally.js';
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

interface Resumable {
  readonly connection: Connection;
  readonly expiry: Alarm;
  readonly version: Version;
}

/** A resume token is looked up with the proved address and the stream's own token: it is worth nothing to anyone else. */
const keyOf = ({ address, token }: Arrival, resumeToken: Buffer): string =>
  JSON.stringify([address, token, resumeToken.toString('hex')]);

/** rsocket-core swaps the two numbers in a RESUME. */
const isSameVersion = (a: Version, b: Version): boolean =>
  (a.major === b.major && a.minor === b.minor) || (a.major === b.minor && a.minor === b.major);

/** The server's side of SETUP and RESUME. */
class Door implements Acceptor {
  private readonly settings: Settings;
  private readonly arrivals = new Set<Arrival>();
  private readonly connections = new Set<Connection>();
  private readonly resumable = new Map<string, Resumable>();
  private readonly arrivalsByAddress = new Tally();
  private readonly connectionsByAddress = new Tally();
  private readonly budget: Budget;
  private isClosed = false;

  constructor(
    handlers: Handlers,
    private readonly options: AcceptorOptions,
  ) {
    this.settings = settingsOf(options, handlers, true);
    this.budget = new Budget(this.settings.heldBytes, (address) =>
      options.log.warn({ address }, 'ended a connection for calls that held too much; see maxHeldBytes'),
    );
    if (options.authenticate !== undefined) checkFunction('authenticate', options.authenticate);
  }

  accept(stream: AcceptedStream, token?: string): void {
    const { clock } = this.options;
    const address = stream.remoteAddress ?? '';
    const wire = new Wire(stream, clock, this.settings.messageBytes + MARK_BYTES, this.budget.accountOf(address));
    const deadline = new Alarm(clock, () => this.refuse(arrival, Code.INVALID_SETUP, 'The setup took too long.'));
    const arrival: Arrival = { wire, address, token, auth: stream.auth, deadline };
    const invalid = () =>
      this.refuse(arrival, Code.INVALID_SETUP, 'The first frame must be a well-formed SETUP or RESUME.');
    this.arrivals.add(arrival);
    this.arrivalsByAddress.add(address, 1);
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
    else if (this.arrivals.size > CALLS.connections || this.arrivalsByAddress.of(address) > CALLS.connectionsPerAddress)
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
    if (!this.arrivals.delete(arrival)) return false;
    this.arrivalsByAddress.add(arrival.address, -1);
    return true;
  }

  private refuse(arrival: Arrival, code: number, reason: string): void {
    if (!this.settle(arrival)) return;
    this.options.log.debug({ address: arrival.address, reason }, 'refused a connection for calls');
    arrival.wire.end(connectionErrorFrame(code, reason));
  }

  private async greet(arrival: Arrival, frame: Frame): Promise<void> {
    if (frame.type === Type.RESUME) return this.resume(arrival, frame);
    const { major, minor } = readVersion(frame);
    if (major === MAJOR_VERSION) return this.setUp(arrival, readSetup(frame), { major, minor });
    this.refuse(arrival, Code.UNSUPPORTED_SETUP, `This service speaks RSocket 1.0, not ${major}.${minor}.`);
  }

  private async setUp(arrival: Arrival, setup: Setup, version: Version): Promise<void> {
    const { settings } = this;
    const { clock, log, authenticate } = this.options;
    const { address, wire } = arrival;
    const { resumeToken } = setup;
    const reject = (reason: string) => this.refuse(arrival, Code.REJECTED_SETUP, reason);
    const metadata = new MetadataFormat(setup.metadataType);
    const data = DataFormat.accepted(setup.dataType, settings);
    const tokenBytes = resumeToken?.length ?? CALLS.resumeTokenBytes;
    if (setup.keepAliveMs === 0 || setup.lifetimeMs === 0 || tokenBytes === 0 || tokenBytes > CALLS.resumeTokenBytes) {
      return this.refuse(
        arrival,
        Code.INVALID_SETUP,
        'A time in the SETUP is 0, or its resume token is empty or too long.',
      );
    }
    if (!data) {
      const spoken = settings.codec.mimeType + (settings.refusesCompressed ? ', without compression' : '');
      return this.refuse(arrival, Code.UNSUPPORTED_SETUP, `This service speaks ${spoken}. Use that codec.`);
    }
    if (authenticate && tokenBytes < CALLS.leastSecretTokenBytes) {
      return reject(`The resume token could be guessed. Use at least ${CALLS.leastSecretTokenBytes} random bytes.`);
    }
    if (resumeToken && !settings.resume) return reject('This service does not resume. Connect without resume.');

    const auth = authenticate ? await this.authenticate(arrival, setup, metadata) : arrival.auth;
    if (authenticate && !auth) return reject('The service refused the caller. Check the token.');
    const key = resumeToken && keyOf(arrival, resumeToken);
    if (key && this.resumable.has(key)) return reject('The resume token is in use. Choose another.');
    if (
      this.connections.size >= CALLS.connections ||
      this.connectionsByAddress.of(address) >= CALLS.connectionsPerAddress
    ) {
      return reject('The service has too many connections. Close some, or try again later.');
    }
    if (!this.settle(arrival)) return;

    const account = this.budget.accountOf(address);
    const connection = this.connectionFor(address, setup, version, key);
    connection.responder = new Dispatcher({ connection, account, data, metadata, settings, clock, log, address, auth });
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

  private connectionFor(address: string, setup: Setup, version: Version, key: string | undefined): Connection {
    const { clock } = this.options;
    const { messageBytes, fragmentBytes, heldBytes, lease, resume } = this.settings;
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
      // Answers fail well before the connection would be ended for them.
      unsentBytes: heldBytes / 2,
      account: this.budget.accountOf(address),
      onDetached: () => expiry.set(resume?.timeoutMs ?? 0),
    });
    this.connections.add(connection);
    this.connectionsByAddress.add(address, 1);
    if (key) this.resumable.set(key, { connection, expiry, version });
    connection.closed.then(() => {
      expiry.stop();
      this.connections.delete(connection);
      this.connectionsByAddress.add(address, -1);
      if (key) this.resumable.delete(key);
    });
    return connection;
  }

  private resume(arrival: Arrival, frame: Frame): void {
    const { wire } = arrival;
    const { token, received, firstKept } = readResume(frame);
    const known = this.resumable.get(keyOf(arrival, token));
    if (known && !isSameVersion(known.version, readVersion(frame))) {
      this.refuse(arrival, Code.REJECTED_RESUME, 'The version is not that of the SETUP.');
      return;
    }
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
