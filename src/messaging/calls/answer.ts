import { MeshError, toMeshError } from '../../runtime/error.js';
import type { Exchange } from '../rsocket/connection.js';
import { Code, errorFrame, isCoded } from '../rsocket/errors.js';
import { Flag, type Frame, frameOf, malformed, Type } from '../rsocket/frames.js';
import { Inflow } from '../rsocket/inflow.js';
import { CALLS } from '../rsocket/limits.js';
import { discard, isAsyncIterable, Outflow } from '../rsocket/outflow.js';
import { Context } from './context.js';
import type { Endpoint } from './endpoint.js';
import { isSource, type UnreadSources } from './sources.js';
import type { Client } from './types.js';

export interface AnswerOwner {
  readonly endpoint: Endpoint;
  readonly peer: Client;
  readonly sources: UnreadSources;
  /** The handler has returned or thrown, which a cancelled one may do much later. */
  onHandlerDone(): void;
}

const NO_INPUT: AsyncIterable<never> = { async *[Symbol.asyncIterator]() {} };

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';

/** The responder's end of one request. */
export class Answer implements Exchange {
  readonly id: number;
  readonly context: Context;
  private readonly type: number;
  private readonly outflow: Outflow | undefined;
  private readonly inflow: Inflow<unknown> | undefined;

  constructor(
    private readonly owner: AnswerOwner,
    private readonly method: string,
    { streamId, type, flags, n }: Frame,
  ) {
    const { connection } = owner.endpoint;
    this.id = streamId;
    this.type = type;
    this.context = new Context(owner.endpoint, owner.peer);
    if (type === Type.REQUEST_FNF) return;
    connection.adopt(this);
    if (type === Type.REQUEST_RESPONSE) return;
    this.outflow = new Outflow(connection);
    this.outflow.grant(n);
    if (type === Type.REQUEST_CHANNEL && !(flags & Flag.COMPLETE)) this.inflow = this.openInput();
  }

  get input(): AsyncIterable<unknown> {
    return this.inflow ?? NO_INPUT;
  }

  /** A handler that returns a plain value is answered at once, without a promise. */
  run(handler: () => unknown, patienceMs?: number): void {
    try {
      const result = handler();
      if (this.outflow || isThenable(result)) return void this.runLater(result, patienceMs);
      this.reply(result);
    } catch (error) {
      this.fail(error);
    }
    this.owner.onHandlerDone();
  }

  onFrame(frame: Frame): void {
    const { inflow } = this;
    if (frame.type === Type.REQUEST_N) this.outflow?.grant(frame.n);
    else if (frame.type === Type.CANCEL) {
      this.owner.endpoint.connection.release(this);
      this.onError(new MeshError('ABORTED', 'The caller cancelled the call.'));
    } else if (frame.flags & Flag.NEXT && inflow?.push(frame) === false) {
      this.fail(malformed('more items than were asked for'));
    } else if (frame.flags & Flag.COMPLETE) {
      inflow?.end();
      this.releaseIfDone();
    }
  }

  onError(error: MeshError): void {
    this.context.abort(error);
    this.inflow?.end(error);
    this.outflow?.stop();
  }

  private async runLater(pending: unknown, patienceMs: number | undefined): Promise<void> {
    try {
      const result = await pending;
      if (this.outflow) await this.stream(this.outflow, result, patienceMs);
      else this.reply(result);
    } catch (error) {
      this.fail(error);
    }
    this.owner.onHandlerDone();
  }

  private reply(result: unknown): void {
    const { connection, data } = this.owner.endpoint;
    if (isAsyncIterable(result)) {
      void discard(result);
      throw new MeshError('INVALID', `"${this.method}" answers with a stream. Ask with stream(), or with --stream.`);
    }
    if (this.type === Type.REQUEST_FNF) return;
    connection.release(this, frameOf(Type.PAYLOAD, this.id, Flag.NEXT | Flag.COMPLETE, 0, data.encode(result)));
  }

  private async stream(outflow: Outflow, result: unknown, patienceMs: number | undefined): Promise<void> {
    const { sources, endpoint } = this.owner;
    const frameFor = (item: unknown) =>
      isSource(item)
        ? sources.announce(this.id, item)
        : frameOf(Type.PAYLOAD, this.id, Flag.NEXT, 0, endpoint.data.encode(item));
    const items = isAsyncIterable(result) ? result : result === undefined ? [] : [result];
    if (!(await outflow.run(items, frameFor, patienceMs))) return;
    // Input that nobody has begun to read would hold the channel open for ever.
    if (this.inflow && !this.inflow.hasBegun) void this.inflow.return();
    endpoint.connection.send(frameOf(Type.PAYLOAD, this.id, Flag.COMPLETE));
    outflow.stop();
    this.releaseIfDone();
  }

  private openInput(): Inflow<unknown> {
    const { connection, data } = this.owner.endpoint;
    const demand = (count: number) => connection.send(frameOf(Type.REQUEST_N, this.id, 0, count));
    const leave = () => {
      connection.send(frameOf(Type.CANCEL, this.id));
      this.releaseIfDone();
    };
    demand(CALLS.prefetch);
    return new Inflow({ decode: (frame) => data.decode(frame.data), demand, leave }, CALLS.prefetch);
  }

  private releaseIfDone(): void {
    if (this.outflow?.isOpen === false && !this.inflow?.isOpen) this.owner.endpoint.connection.release(this);
  }

  private fail(error: unknown): void {
    const { connection, log, address } = this.owner.endpoint;
    // A handler that gives up because it was cancelled is not at fault.
    if (!this.context.isAborted && !isCoded(error))
      log.error({ err: error, method: this.method, address }, 'a handler threw');
    connection.release(this, errorFrame(this.id, Code.APPLICATION_ERROR, error));
    if (this.outflow)
      this.onError(
        error instanceof Error ? toMeshError(error, 'ABORTED') : new MeshError('ABORTED', 'The handler failed.'),
      );
  }
}
