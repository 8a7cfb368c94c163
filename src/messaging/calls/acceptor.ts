import type { Duplex } from 'node:stream';
import { checkFunction } from '../../runtime/arguments.js';
import type { Clock } from '../../runtime/clock.js';
import { messageOf } from '../../runtime/error.js';
import type { Logger } from '../../runtime/log.js';
import { Budget } from '../rsocket/budget.js';
import { MAJOR_VERSION, readSetup, readVersion, type Setup, type Version } from '../rsocket/control.js';
import { Code } from '../rsocket/errors.js';
import { type Frame, Type } from '../rsocket/frames.js';
import { CALLS } from '../rsocket/limits.js';
import { MetadataFormat } from '../rsocket/metadata.js';
import { Wire } from '../rsocket/wire.js';
import { type Arrival, Arrivals } from './arrivals.js';
import { MARK_BYTES } from './compression.js';
import { Dispatcher } from './dispatcher.js';
import { DataFormat } from './format.js';
import { type ServeOptions, type Settings, settingsOf } from './options.js';
import { Served } from './served.js';
import type { Handlers } from './types.js';

export type AcceptedStream = Duplex & { remoteAddress?: string | undefined; auth?: unknown };
export type AcceptorOptions = ServeOptions & { clock: Clock; log: Logger };

export interface Acceptor {
  /** `token` is for `authenticate`, if the SETUP has none. */
  accept(stream: AcceptedStream, token?: string): void;
  /** Takes no new connection or call. Each connection closes when its calls in flight have finished. */
  close(): void;
}

export const createAcceptor = (handlers: Handlers, options: AcceptorOptions): Acceptor => new Door(handlers, options);

/** Reads a stream's first frame, and judges a SETUP. */
class Door implements Acceptor {
  private readonly settings: Settings;
  private readonly arrivals: Arrivals;
  private readonly served: Served;
  private readonly budget: Budget;
  private isClosed = false;

  constructor(
    handlers: Handlers,
    private readonly options: AcceptorOptions,
  ) {
    this.settings = settingsOf(options, handlers, true);
    this.arrivals = new Arrivals(options.clock, options.log);
    this.served = new Served(options.clock, this.settings, this.arrivals);
    this.budget = new Budget(this.settings.heldBytes, (address) =>
      options.log.warn({ address }, 'ended a connection for calls that held too much; see maxHeldBytes'),
    );
    if (options.authenticate !== undefined) checkFunction('authenticate', options.authenticate);
  }

  accept(stream: AcceptedStream, token?: string): void {
    const { clock } = this.options;
    const address = stream.remoteAddress ?? '';
    const wire = new Wire(stream, clock, this.settings.messageBytes + MARK_BYTES, this.budget.accountOf(address));
    const arrival: Arrival = { wire, address, token, auth: stream.auth };
    const invalid = () =>
      this.arrivals.refuse(arrival, Code.INVALID_SETUP, 'The first frame must be a well-formed SETUP or RESUME.');
    this.arrivals.add(arrival);
    wire.listener = {
      onFrame: (frame) => {
        wire.hold();
        if (frame.streamId !== 0 || (frame.type !== Type.SETUP && frame.type !== Type.RESUME)) invalid();
        else this.greet(arrival, frame).catch(invalid);
      },
      onViolation: invalid,
      onLost: invalid,
    };
    if (this.isClosed) this.arrivals.refuse(arrival, Code.CONNECTION_CLOSE, 'The service is closing.');
    else if (this.arrivals.areTooMany(address))
      this.arrivals.refuse(arrival, Code.CONNECTION_ERROR, 'The service is busy.');
  }

  close(): void {
    this.isClosed = true;
    this.arrivals.refuseAll(Code.CONNECTION_CLOSE, 'The service is closing.');
    this.served.drain();
  }

  private async greet(arrival: Arrival, frame: Frame): Promise<void> {
    if (frame.type === Type.RESUME) return this.served.resume(arrival, frame);
    const { major, minor } = readVersion(frame);
    if (major === MAJOR_VERSION) return this.setUp(arrival, readSetup(frame), { major, minor });
    this.arrivals.refuse(arrival, Code.UNSUPPORTED_SETUP, `This service speaks RSocket 1.0, not ${major}.${minor}.`);
  }

  private async setUp(arrival: Arrival, setup: Setup, version: Version): Promise<void> {
    const { settings } = this;
    const { clock, log, authenticate } = this.options;
    const { address, wire } = arrival;
    const { resumeToken } = setup;
    const reject = (reason: string) => this.arrivals.refuse(arrival, Code.REJECTED_SETUP, reason);
    const metadata = new MetadataFormat(setup.metadataType);
    const data = DataFormat.accepted(setup.dataType, settings);
    const tokenBytes = resumeToken?.length ?? CALLS.resumeTokenBytes;
    if (setup.keepAliveMs === 0 || setup.lifetimeMs === 0 || tokenBytes === 0 || tokenBytes > CALLS.resumeTokenBytes) {
      return this.arrivals.refuse(
        arrival,
        Code.INVALID_SETUP,
        'A time in the SETUP is 0, or its resume token is empty or too long.',
      );
    }
    if (!data) {
      const spoken = settings.codec.mimeType + (settings.refusesCompressed ? ', without compression' : '');
      return this.arrivals.refuse(arrival, Code.UNSUPPORTED_SETUP, `This service speaks ${spoken}. Use that codec.`);
    }
    if (authenticate && tokenBytes < CALLS.leastSecretTokenBytes) {
      return reject(`The resume token could be guessed. Use at least ${CALLS.leastSecretTokenBytes} random bytes.`);
    }
    if (resumeToken && !settings.resume) return reject('This service does not resume. Connect without resume.');

    const auth = authenticate ? await this.authenticate(arrival, setup, metadata) : arrival.auth;
    if (authenticate && !auth) return reject('The service refused the caller. Check the token.');
    const objection = this.served.objectionTo(arrival, setup);
    if (objection) return reject(objection);
    if (!this.arrivals.settle(arrival)) return;

    const account = this.budget.accountOf(address);
    const connection = this.served.open(arrival, setup, version, account);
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
}
