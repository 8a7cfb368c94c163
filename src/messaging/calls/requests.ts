/** The requester's end of each kind of stream. */

import { checkWhole } from '../../runtime/arguments.js';
import { abortError, onAbort } from '../../runtime/deadline.js';
import { MeshError, toMeshError } from '../../runtime/error.js';
import { Code, errorFrame, isCoded } from '../rsocket/errors.js';
import type { Exchange } from '../rsocket/exchange.js';
import { Flag, type Frame, frameOf, malformed, Type } from '../rsocket/frames.js';
import { Inflow, type InflowOwner } from '../rsocket/inflow.js';
import { CALLS } from '../rsocket/limits.js';
import { guard, type Items, Outflow } from '../rsocket/outflow.js';
import type { Endpoint } from './endpoint.js';
import type { CallOptions, StreamOptions } from './types.js';

abstract class Request implements Exchange {
  id = 0;
  private unwatch: (() => void) | undefined;

  constructor(protected readonly endpoint: Endpoint) {}

  abstract onFrame(frame: Frame): void;
  abstract onError(error: MeshError): void;

  /** A call without options costs no timer and no listener. */
  send(frame: Frame, options: CallOptions | undefined): void {
    try {
      if (options) this.watch(options);
      this.endpoint.connection.request(frame, this);
    } catch (error) {
      this.onError(toMeshError(error, 'INVALID_ARGUMENT'));
    }
  }

  protected cancel(error: MeshError): void {
    this.finish(frameOf(Type.CANCEL, this.id));
    this.onError(error);
  }

  protected finish(last?: Frame): void {
    this.unwatch?.();
    this.endpoint.connection.release(this, last);
  }

  private watch({ signal, timeoutMs }: CallOptions): void {
    if (signal?.aborted) throw abortError(signal);
    const timer =
      timeoutMs === undefined
        ? undefined
        : this.endpoint.clock.after(checkWhole('timeoutMs', Math.ceil(timeoutMs), 0), () =>
            this.cancel(new MeshError('TIMEOUT', `The call did not finish within ${timeoutMs / 1000} s.`)),
          );
    const unlisten = signal && onAbort(signal, (error) => this.cancel(error));
    this.unwatch = () => {
      timer?.cancel();
      unlisten?.();
    };
  }
}

export class Call extends Request {
  constructor(
    endpoint: Endpoint,
    protected readonly resolve: (value: unknown) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    super(endpoint);
  }

  onFrame({ type, flags, data }: Frame): void {
    if (type !== Type.PAYLOAD) return;
    this.finish();
    try {
      this.resolve(flags & Flag.NEXT || data.length > 0 ? this.endpoint.data.decode(data) : undefined);
    } catch (error) {
      this.reject(error);
    }
  }

  onError(error: MeshError): void {
    this.finish();
    this.reject(error);
  }
}

/** Resolves once there is room for more, so that a loop which awaits it cannot outrun the connection. */
export class Fired extends Call {
  private readonly onRoom = (): void => {
    this.finish();
    this.resolve(undefined);
  };

  onOpen(): void {
    const { connection } = this.endpoint;
    connection.release(this);
    if (connection.carrier.isCongested && !connection.failure) connection.carrier.waiting.add(this.onRoom);
    else this.onRoom();
  }

  override onError(error: MeshError): void {
    this.endpoint.connection.carrier.waiting.delete(this.onRoom);
    super.onError(error);
  }
}

/** A stream of results, or with `input` a channel. */
export class Streamed<Item> extends Request implements InflowOwner<Item> {
  readonly inflow: Inflow<Item>;
  private readonly outflow: Outflow | undefined;

  constructor(
    endpoint: Endpoint,
    private readonly request: Frame,
    readonly decode: (frame: Frame) => Item,
    private readonly options: StreamOptions | undefined,
    private readonly input?: Items,
  ) {
    super(endpoint);
    request.n = checkWhole('prefetch', options?.prefetch ?? CALLS.prefetch, 1);
    this.inflow = new Inflow(this, request.n);
    if (input) guard(input);
    this.outflow = input && new Outflow(endpoint.connection);
  }

  begin(): void {
    this.send(this.request, this.options);
  }

  onOpen(): void {
    const { connection, data } = this.endpoint;
    if (!this.input) return;
    this.outflow
      ?.run(this.input, (item) => frameOf(Type.PAYLOAD, this.id, Flag.NEXT, 0, data.encode(item)))
      .then(
        (isComplete) => {
          if (isComplete) connection.send(frameOf(Type.PAYLOAD, this.id, Flag.COMPLETE));
          this.endOutput();
        },
        (cause) => {
          this.finish(errorFrame(this.id, Code.APPLICATION_ERROR, cause));
          const code = isCoded(cause) ? cause.code : 'INTERNAL';
          const message = cause instanceof Error ? cause.message : "The channel's input threw. See the cause.";
          this.onError(cause instanceof MeshError ? cause : new MeshError(code, message, { cause }));
        },
      );
  }

  demand(count: number): void {
    this.endpoint.connection.demand(this.id, count);
  }

  leave(): void {
    this.finish(frameOf(Type.CANCEL, this.id));
    this.outflow?.stop();
  }

  onFrame(frame: Frame): void {
    if (frame.type === Type.REQUEST_N) this.outflow?.grant(frame.n);
    else if (frame.type === Type.CANCEL) this.endOutput();
    else if (frame.flags & Flag.NEXT && !this.inflow.push(frame))
      this.cancel(malformed('more items than were asked for'));
    else if (frame.flags & Flag.COMPLETE) {
      this.inflow.end();
      if (!this.outflow?.isOpen) this.finish();
    }
  }

  onError(error: MeshError): void {
    this.finish();
    this.outflow?.stop();
    this.inflow.end(error);
  }

  protected override cancel(error: MeshError): void {
    this.inflow.abort(error);
    super.cancel(error);
  }

  private endOutput(): void {
    this.outflow?.stop();
    if (!this.inflow.isOpen) this.finish();
  }
}
