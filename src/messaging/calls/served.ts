import { Alarm, type Clock } from '../../runtime/clock.js';
import type { Account } from '../rsocket/budget.js';
import { Connection } from '../rsocket/connection.js';
import { readResume, readVersion, resumeOkFrame, type Setup, type Version } from '../rsocket/control.js';
import { Code, connectionLost } from '../rsocket/errors.js';
import type { Frame } from '../rsocket/frames.js';
import { CALLS } from '../rsocket/limits.js';
import type { Arrival, Arrivals } from './arrivals.js';
import { MARK_BYTES } from './compression.js';
import type { Settings } from './options.js';
import { Tally } from './tally.js';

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

/** The connections of a service, with those that wait to be resumed. */
export class Served {
  private readonly connections = new Set<Connection>();
  private readonly resumable = new Map<string, Resumable>();
  private readonly byAddress = new Tally();

  constructor(
    private readonly clock: Clock,
    private readonly settings: Settings,
    private readonly arrivals: Arrivals,
  ) {}

  /** Why there can be no further connection for this SETUP, if there cannot. */
  objectionTo(arrival: Arrival, { resumeToken }: Setup): string | undefined {
    if (resumeToken && this.resumable.has(keyOf(arrival, resumeToken)))
      return 'The resume token is in use. Choose another.';
    const isFull =
      this.connections.size >= CALLS.connections || this.byAddress.of(arrival.address) >= CALLS.connectionsPerAddress;
    return isFull ? 'The service has too many connections. Close some, or try again later.' : undefined;
  }

  open(arrival: Arrival, setup: Setup, version: Version, account: Account): Connection {
    const { clock } = this;
    const { address } = arrival;
    const key = setup.resumeToken && keyOf(arrival, setup.resumeToken);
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
      account,
      onDetached: () => expiry.set(resume?.timeoutMs ?? 0),
    });
    this.connections.add(connection);
    this.byAddress.add(address, 1);
    if (key) this.resumable.set(key, { connection, expiry, version });
    connection.closed.then(() => {
      expiry.stop();
      this.connections.delete(connection);
      this.byAddress.add(address, -1);
      if (key) this.resumable.delete(key);
    });
    return connection;
  }

  /** Gives the arrival's wire to the connection that its RESUME names, or refuses it. */
  resume(arrival: Arrival, frame: Frame): void {
    const { arrivals } = this;
    const { wire } = arrival;
    const { token, received, firstKept } = readResume(frame);
    const known = this.resumable.get(keyOf(arrival, token));
    if (known && !isSameVersion(known.version, readVersion(frame))) {
      arrivals.refuse(arrival, Code.REJECTED_RESUME, 'The version is not that of the SETUP.');
      return;
    }
    const log = known?.connection.failure ? undefined : known?.connection.carrier.log;
    const replay = log && firstKept <= log.received ? log.since(received) : undefined;
    if (!known || !log) arrivals.refuse(arrival, Code.REJECTED_RESUME, 'The service does not know this connection.');
    else if (!replay) {
      arrivals.refuse(arrival, Code.REJECTED_RESUME, 'Frames that a resume needs are gone. Raise resume.bufferBytes.');
      known.connection.end(connectionLost('frames that a resume needs are gone'));
    } else {
      arrivals.settle(arrival);
      known.expiry.clear();
      wire.send(resumeOkFrame(log.received));
      known.connection.attach(wire, replay);
      wire.release();
    }
  }

  drain(): void {
    for (const connection of this.connections) connection.drain();
  }
}
