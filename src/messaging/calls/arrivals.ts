import { Alarm, type Clock } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/log.js';
import { Code, connectionErrorFrame } from '../rsocket/errors.js';
import { CALLS } from '../rsocket/limits.js';
import type { Wire } from '../rsocket/wire.js';
import { Tally } from './tally.js';

/** A stream that is not yet part of a connection. */
export interface Arrival {
  readonly wire: Wire;
  readonly address: string;
  readonly token: string | undefined;
  readonly auth: unknown;
}

/** The streams of a service that are not yet set up. They may be only so many, and stay only so long. */
export class Arrivals {
  private readonly deadlines = new Map<Arrival, Alarm>();
  private readonly byAddress = new Tally();

  constructor(
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {}

  add(arrival: Arrival): void {
    const deadline = new Alarm(this.clock, () => this.refuse(arrival, Code.INVALID_SETUP, 'The setup took too long.'));
    this.deadlines.set(arrival, deadline);
    this.byAddress.add(arrival.address, 1);
    deadline.set(CALLS.setupTimeoutMs);
  }

  areTooMany(address: string): boolean {
    return this.deadlines.size > CALLS.connections || this.byAddress.of(address) > CALLS.connectionsPerAddress;
  }

  /** Takes it off the clock. False if it has been refused in the meantime. */
  settle(arrival: Arrival): boolean {
    this.deadlines.get(arrival)?.stop();
    if (!this.deadlines.delete(arrival)) return false;
    this.byAddress.add(arrival.address, -1);
    return true;
  }

  refuse(arrival: Arrival, code: number, reason: string): void {
    if (!this.settle(arrival)) return;
    this.log.debug({ address: arrival.address, reason }, 'refused a connection for calls');
    arrival.wire.end(connectionErrorFrame(code, reason));
  }

  refuseAll(code: number, reason: string): void {
    for (const arrival of this.deadlines.keys()) this.refuse(arrival, code, reason);
  }
}
