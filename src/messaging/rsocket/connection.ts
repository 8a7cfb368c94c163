import { MeshError, toMeshError } from '../../runtime/error.js';
import { type Account, overBudget, type Tab } from './budget.js';
import { Carrier, type CarrierOwner, type CarrierSettings } from './carrier.js';
import { type Lease, leaseFrame, readLease } from './control.js';
import { Code, connectionErrorFrame, connectionLost, errorFrame, readError, tooLarge } from './errors.js';
import type { Exchange, Responder } from './exchange.js';
import { Reassembly } from './fragments.js';
import { Flag, type Frame, frameOf, isMessage, isRequest, MAX_31_BITS, malformed, Type } from './frames.js';
import { BOUNDLESS, Lessee, Lessor } from './lease.js';
import { CALLS } from './limits.js';
import type { Wire } from './wire.js';

export interface ConnectionSettings extends CarrierSettings {
  readonly honoursLease: boolean;
  /** What this end grants. */
  readonly lease: Lease | undefined;
  /** With more than this unwritten, requests and late answers fail. */
  readonly unsentBytes: number;
  /** At a service, the caller's. */
  readonly account?: Account;
  /** A resumable connection has lost its wire. Give it another with `attach`, or `end` it. */
  onDetached(error: MeshError): void;
}

/** The streams of one RSocket connection. Both ends are alike once it is set up. */
export class Connection implements CarrierOwner {
  readonly carrier: Carrier;
  readonly closed: Promise<MeshError | undefined>;
  responder: Responder | undefined;
  /** Why no request can be made any more. */
  failure: MeshError | undefined;
  isDraining = false;
  private readonly exchanges = new Map<number, Exchange>();
  private readonly reassembly: Reassembly;
  private readonly lessor: Lessor | undefined;
  private readonly lessee: Lessee<Exchange> | undefined;
  private readonly tab: Tab | undefined;
  private nextId: number;
  private hasBegun = false;
  private wasClosedThere = false;
  private resolveClosed: (error: MeshError | undefined) => void = () => {};

  constructor(readonly settings: ConnectionSettings) {
    const { clock, lease, honoursLease } = settings;
    this.carrier = new Carrier(settings, this);
    this.reassembly = new Reassembly(settings.messageBytes);
    const evict = () =>
      this.end(
        connectionLost('too much was held for it'),
        connectionErrorFrame(Code.CONNECTION_ERROR, overBudget('LIMIT_REACHED').message),
      );
    this.tab = settings.account?.openTab(() => clock.soon(evict));
    this.nextId = settings.isClient ? 1 : 2;
    this.closed = new Promise((resolve) => {
      this.resolveClosed = resolve;
    });
    if (honoursLease) {
      this.lessee = new Lessee(clock);
      this.lessor = new Lessor(clock, lease ?? BOUNDLESS, (granted) => this.send(leaseFrame(granted)));
    } else if (lease) this.lessor = new Lessor(clock, lease);
  }

  attach(wire: Wire, replay?: Buffer[]): void {
    this.carrier.attach(wire, replay);
    if (this.hasBegun) this.lessor?.repeat();
    else this.lessor?.renew();
    this.hasBegun = true;
  }

  send(frame: Frame): void {
    if (!this.failure) this.carrier.send(frame);
  }

  /** Asks for items. The other end can guess this without reading it, so it counts as an answer. */
  demand(streamId: number, count: number): void {
    this.carrier.mayAnswer();
    this.send(frameOf(Type.REQUEST_N, streamId, 0, count));
  }

  /** Throws if too much is unwritten to add a message. */
  checkRoom(): void {
    if ((this.carrier.wire?.queuedBytes ?? 0) > this.settings.unsentBytes) throw overBudget('LIMIT_REACHED');
  }

  weigh(): void {
    this.tab?.set(this.reassembly.heldBytes + (this.carrier.log?.heldBytes ?? 0));
  }

  /** Gives `frame` a stream id and sends it, as soon as a lease allows. */
  request(frame: Frame, exchange: Exchange): void {
    if (this.failure) throw this.failure;
    if (this.wasClosedThere) throw connectionLost('the other end is closing it');
    this.checkRoom();
    if (this.lessee) this.lessee.whenCovered(exchange, () => this.open(frame, exchange));
    else this.open(frame, exchange);
  }

  /** Takes on a stream that the other end has opened. */
  adopt(exchange: Exchange): void {
    this.exchanges.set(exchange.id, exchange);
  }

  /** Forgets a stream, and sends `last` on it if it was open. */
  release(exchange: Exchange, last?: Frame): void {
    this.lessee?.waiting.delete(exchange);
    if (this.exchanges.get(exchange.id) === exchange) {
      this.exchanges.delete(exchange.id);
      this.reassembly.drop(exchange.id);
      if (last) this.send(last);
    }
    this.closeIfDrained();
  }

  /** Answers a request with an error, unless it is one that takes no answer. */
  refuse({ type, streamId }: Pick<Frame, 'type' | 'streamId'>, code: number, error: unknown): void {
    if (type !== Type.REQUEST_FNF) this.send(errorFrame(streamId, code, error));
  }

  /** Closes once nothing is in flight. */
  drain(): void {
    this.isDraining = true;
    if (this.carrier.wire) this.closeIfDrained();
    else this.close();
  }

  closeIfDrained(): void {
    if (!this.isDraining || this.exchanges.size > 0 || this.lessee?.waiting.size || this.responder?.isBusy) return;
    this.close();
  }

  close(): void {
    this.end(undefined, connectionErrorFrame(Code.CONNECTION_CLOSE, 'The connection is closed.'));
  }

  end(error: MeshError | undefined, last?: Frame): void {
    if (this.failure) return;
    const closedHere = !error && !this.wasClosedThere;
    const closed = () => new MeshError('CLOSED', 'The connection is closed. Connect again.');
    const failure = error ?? (closedHere ? closed() : connectionLost('the other end closed it'));
    this.failure = failure;
    this.lessor?.stop();
    this.carrier.close(last);
    this.reassembly.clear();
    this.tab?.close();
    const open = [...this.exchanges.values(), ...(this.lessee?.waiting.keys() ?? [])];
    this.exchanges.clear();
    this.lessee?.waiting.clear();
    this.resolveClosed(error);
    for (const exchange of open) exchange.onError(failure);
  }

  onDetached(error: MeshError): void {
    if (this.carrier.log && !this.isDraining) this.settings.onDetached(error);
    else this.end(this.wasClosedThere ? undefined : error);
  }

  /** What makes no sense where it arrives is ignored, as the specification's "Handling the Unexpected" asks. */
  onFrame(frame: Frame, wasSkipped: boolean): void {
    const { type, streamId } = frame;
    if (type < Type.SETUP || type > Type.RESUME_OK) {
      if (!(frame.flags & Flag.IGNORE)) throw malformed(`a frame of the unknown type ${type}`);
    } else if (streamId === 0) {
      if (!wasSkipped || type === Type.ERROR) this.onControl(frame);
    } else if (isMessage(type)) this.onMessage(frame, wasSkipped);
    else if (type === Type.REQUEST_N || type === Type.CANCEL || type === Type.ERROR) {
      const exchange = this.exchanges.get(streamId);
      if (!exchange) this.reassembly.drop(streamId);
      else if (type === Type.ERROR) this.fail(exchange, readError(frame));
      else exchange.onFrame(frame);
    }
    this.weigh();
  }

  private open(frame: Frame, exchange: Exchange): void {
    do {
      exchange.id = this.nextId;
      this.nextId = this.nextId + 2 > MAX_31_BITS ? 2 - (this.nextId % 2) : this.nextId + 2;
    } while (this.exchanges.has(exchange.id));
    frame.streamId = exchange.id;
    this.adopt(exchange);
    this.send(frame);
    exchange.onOpen?.();
  }

  private fail(exchange: Exchange, error: MeshError, last?: Frame): void {
    this.release(exchange, last);
    exchange.onError(error);
  }

  private onControl(frame: Frame): void {
    if (frame.type === Type.LEASE) this.lessee?.receive(readLease(frame));
    else if (frame.type === Type.METADATA_PUSH) {
      if (frame.data.length <= CALLS.metadataBytes) this.responder?.onMetadata(frame.data);
    } else if (frame.type !== Type.ERROR) return;
    else if (frame.n === Code.CONNECTION_CLOSE) {
      this.wasClosedThere = true;
      this.drain();
    } else if (frame.n > Code.REJECTED_RESUME || frame.n < Code.INVALID_SETUP) {
      const cause = readError(frame);
      this.end(connectionLost(`the other end said "${cause.message}"`, cause));
    }
  }

  private onMessage(frame: Frame, wasSkipped: boolean): void {
    const { streamId } = frame;
    const exchange = this.exchanges.get(streamId);
    const begun = this.reassembly.typeOn(streamId);
    const isOurs = (streamId % 2 === 1) === this.settings.isClient;
    const isKnown = exchange !== undefined || begun !== undefined;
    if (isRequest(frame.type) ? isKnown || isOurs : !isKnown) return;
    let whole: Frame | undefined;
    try {
      if (wasSkipped) throw tooLarge();
      whole = this.reassembly.add(frame);
    } catch (thrown) {
      const error = toMeshError(thrown, 'INTERNAL');
      this.reassembly.drop(streamId);
      if (exchange) {
        this.fail(exchange, error, isOurs ? frameOf(Type.CANCEL, streamId) : errorFrame(streamId, Code.INVALID, error));
      } else if (this.carrier.mayAnswer()) this.refuse({ type: begun ?? frame.type, streamId }, Code.INVALID, error);
      return;
    }
    if (!whole) return;
    if (exchange) exchange.onFrame(whole);
    else if (!this.carrier.mayAnswer()) {
      this.refuse(whole, Code.REJECTED, new MeshError('REJECTED', 'Too much is still to be sent. Try again later.'));
    } else if (this.lessor?.admits() === false) {
      this.refuse(whole, Code.REJECTED, new MeshError('REJECTED', 'The lease is used up. Wait for the next one.'));
    } else this.responder?.onRequest(whole);
  }
}
