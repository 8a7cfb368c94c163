import { MeshError, toMeshError } from '../../runtime/error.js';
import { Code, errorFrame, isMeantToTravel } from '../rsocket/errors.js';
import type { Exchange } from '../rsocket/exchange.js';
import { Flag, type Frame, frameOf, Type } from '../rsocket/frames.js';
import { discard, isAsyncIterable, Outflow } from '../rsocket/outflow.js';
import { Context } from './context.js';
import type { Endpoint } from './endpoint.js';
import { Input } from './input.js';
import { isSource, type OnSourceEnd, SourceSet, type UnreadSources } from './sources.js';
import type { Client } from './types.js';

export interface AnswerOwner {
  readonly endpoint: Endpoint;
  readonly peer: Client;
  readonly sources: UnreadSources;
  /** The handler has returned or thrown, which a cancelled one may do much later. */
  onHandlerDone(heldBytes: number): void;
}

const NO_INPUT: AsyncIterable<never> = { async *[Symbol.asyncIterator]() {} };

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';

/** The responder's end of one request. */
export class Answer implements Exchange {
  readonly id: number;
  readonly context: Context;
  /** Set if this answer is a source's frames. It is called once. */
  onSourceEnd: OnSourceEnd | undefined;
  private readonly type: number;
  private readonly outflow: Outflow | undefined;
  private readonly inflow: Input | undefined;
  private sources: SourceSet | undefined;
  private isHandled = false;

  constructor(
    private readonly owner: AnswerOwner,
    private readonly method: string,
    { streamId, type, flags, n }: Frame,
    private readonly heldBytes: number,
  ) {
    const { connection } = owner.endpoint;
    this.id = streamId;
    this.type = type;
    this.context = new Context(owner.endpoint, owner.peer);
    if (type === Type.REQUEST_FNF) return;
    connection.adopt(this);
    if (type === Type.REQUEST_RESPONSE) return;
    this.outflow = new Outflow(connection, (item) => this.hold(item));
    this.outflow.grant(n);
    if (type === Type.REQUEST_CHANNEL && !(flags & Flag.COMPLETE)) {
      this.inflow = new Input(owner.endpoint, streamId, () => this.releaseIfDone());
    }
  }

  get input(): AsyncIterable<unknown> {
    return this.inflow?.items ?? NO_INPUT;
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
    this.onHandled();
  }

  onFrame(frame: Frame): void {
    const { inflow } = this;
    if (frame.type === Type.REQUEST_N) this.outflow?.grant(frame.n);
    else if (frame.type === Type.CANCEL) {
      this.owner.endpoint.connection.release(this);
      this.onError(new MeshError('ABORTED', 'The caller cancelled the call.'));
    } else if (inflow) {
      const error = frame.flags & Flag.NEXT ? inflow.push(frame) : undefined;
      if (error) this.fail(error);
      else if (frame.flags & Flag.COMPLETE) {
        inflow.items.end();
        this.releaseIfDone();
      }
    }
  }

  onError(error: MeshError): void {
    this.context.abort(error);
    this.inflow?.items.end(error);
    this.outflow?.stop();
    this.endSource(error);
    this.refundInput();
  }

  private async runLater(pending: unknown, patienceMs: number | undefined): Promise<void> {
    try {
      const result = await pending;
      if (this.outflow) await this.stream(this.outflow, result, patienceMs);
      else this.reply(result);
    } catch (error) {
      this.fail(error);
    }
    this.onHandled();
  }

  private onHandled(): void {
    this.isHandled = true;
    this.sources?.endList();
    this.endSource(undefined);
    this.refundInput();
    this.owner.onHandlerDone(this.heldBytes);
  }

  private endSource(reason: MeshError | undefined): void {
    const { onSourceEnd } = this;
    this.onSourceEnd = undefined;
    onSourceEnd?.(reason);
  }

  /** From here on, only a program that has kept its input holds what is unread. */
  private refundInput(): void {
    if (this.isHandled && this.inflow?.items.isOpen === false) this.inflow.refund();
  }

  private hold(item: unknown): void {
    if (!isSource(item)) return;
    this.sources ??= new SourceSet(this.owner.sources, this.context);
    this.sources.hold(item);
  }

  private reply(result: unknown): void {
    const { connection, data } = this.owner.endpoint;
    const items = isSource(result) ? result.frames : result;
    if (isAsyncIterable(items)) {
      void discard(items);
      throw new MeshError('INVALID', `"${this.method}" answers with a stream. Ask with stream(), or with --stream.`);
    }
    if (this.type === Type.REQUEST_FNF || this.context.isAborted) return;
    // Pausing holds back only the answers that are given at once.
    connection.checkRoom();
    connection.release(this, frameOf(Type.PAYLOAD, this.id, Flag.NEXT | Flag.COMPLETE, 0, data.encode(result)));
  }

  private async stream(outflow: Outflow, result: unknown, patienceMs: number | undefined): Promise<void> {
    const { endpoint } = this.owner;
    const frameFor = (item: unknown) =>
      this.sources && isSource(item)
        ? this.sources.announce(this.id, item)
        : frameOf(Type.PAYLOAD, this.id, Flag.NEXT, 0, endpoint.data.encode(item));
    this.hold(result);
    const items = isAsyncIterable(result) ? result : result === undefined ? [] : [result];
    if (!(await outflow.run(items, frameFor, patienceMs))) return;
    // Input that nobody has begun to read would hold the channel open for ever.
    if (this.inflow && !this.inflow.items.hasBegun) void this.inflow.items.return();
    endpoint.connection.send(frameOf(Type.PAYLOAD, this.id, Flag.COMPLETE));
    outflow.stop();
    this.releaseIfDone();
  }

  private releaseIfDone(): void {
    if (this.outflow?.isOpen === false && !this.inflow?.items.isOpen) this.owner.endpoint.connection.release(this);
    this.refundInput();
  }

  private fail(error: unknown): void {
    const { connection, log, address } = this.owner.endpoint;
    // A handler that gives up because it was cancelled is not at fault.
    if (!this.context.isAborted && !isMeantToTravel(error))
      log.error({ err: error, method: this.method, address }, 'a handler threw');
    connection.release(this, errorFrame(this.id, Code.APPLICATION_ERROR, error));
    if (this.outflow)
      this.onError(
        error instanceof Error ? toMeshError(error, 'ABORTED') : new MeshError('ABORTED', 'The handler failed.'),
      );
  }
}
