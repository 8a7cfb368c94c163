import { MeshError } from '../../runtime/error.js';
import { overBudget } from '../rsocket/budget.js';
import { Code, connectionLost } from '../rsocket/errors.js';
import type { Responder } from '../rsocket/exchange.js';
import { type Frame, frameOf, Type } from '../rsocket/frames.js';
import { CALLS } from '../rsocket/limits.js';
import { Answer, type AnswerOwner } from './answer.js';
import { CallClient } from './client.js';
import type { Endpoint } from './endpoint.js';
import { SOURCE_ROUTE, UnreadSources } from './sources.js';
import type { Client } from './types.js';

/** Takes a connection's requests to their handlers. */
export class Dispatcher implements Responder, AnswerOwner {
  readonly peer: Client;
  readonly sources: UnreadSources;
  private running = 0;

  constructor(readonly endpoint: Endpoint) {
    this.peer = new CallClient(endpoint);
    this.sources = new UnreadSources(endpoint);
    endpoint.connection.closed.then(() => this.sources.close());
  }

  get isBusy(): boolean {
    return this.sources.size > 0;
  }

  onRequest(request: Frame): void {
    const { connection, account, data, settings } = this.endpoint;
    const heldBytes = CALLS.callOverheadBytes + data.sizeOf(request.data);
    if (this.running >= settings.maxCalls) {
      const cause = `${settings.maxCalls} calls are running already. Wait for some to finish.`;
      connection.refuse(request, Code.REJECTED, new MeshError('REJECTED', cause));
    } else if (!account.reserve(heldBytes)) connection.refuse(request, Code.REJECTED, overBudget('REJECTED'));
    else if (!this.start(request, heldBytes)) account.refund(heldBytes);
  }

  onMetadata(metadata: Buffer): void {
    const { onMetadata, maxCalls } = this.endpoint.settings;
    const heldBytes = CALLS.callOverheadBytes + metadata.length;
    if (!onMetadata || this.running >= maxCalls || !this.endpoint.account.reserve(heldBytes)) return;
    const answer = this.begin('onMetadata', frameOf(Type.REQUEST_FNF, 0), heldBytes);
    answer.run(() => onMetadata(metadata, answer.context));
  }

  onHandlerDone(heldBytes: number): void {
    this.running--;
    this.endpoint.account.refund(heldBytes);
  }

  /** False if the request is refused. */
  private start(request: Frame, heldBytes: number): boolean {
    const { connection, metadata, settings } = this.endpoint;
    try {
      const method = metadata.methodOf(request.metadata);
      if (method.startsWith(SOURCE_ROUTE)) {
        const { frames, onEnd } = this.sources.take(method);
        const answer = this.begin(method, request, heldBytes);
        answer.onSourceEnd = onEnd;
        answer.run(() => frames, settings.sourceTimeoutMs);
      } else if (connection.isDraining) {
        connection.refuse(request, Code.REJECTED, connectionLost('the other end is closing it'));
        return false;
      } else this.dispatch(method, request, heldBytes);
      return true;
    } catch (error) {
      connection.refuse(request, Code.INVALID, error);
      return false;
    }
  }

  private dispatch(method: string, request: Frame, heldBytes: number): void {
    const { handlers } = this.endpoint.settings;
    const handler = Object.hasOwn(handlers, method) ? handlers[method] : undefined;
    if (!handler) {
      const cause = method ? `There is no method "${method}". Check its name.` : 'The request has no routing metadata.';
      throw new MeshError('UNKNOWN_METHOD', cause);
    }
    const value = this.endpoint.data.decode(request.data);
    const answer = this.begin(method, request, heldBytes);
    answer.run(() => handler.call(handlers, value, answer.context, answer.input));
  }

  private begin(method: string, request: Frame, heldBytes: number): Answer {
    this.running++;
    return new Answer(this, method, request, heldBytes);
  }
}
