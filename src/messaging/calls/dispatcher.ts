import { MeshError } from '../../runtime/error.js';
import type { Responder } from '../rsocket/connection.js';
import { Code, connectionLost } from '../rsocket/errors.js';
import { type Frame, frameOf, Type } from '../rsocket/frames.js';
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
    const { connection, metadata, settings } = this.endpoint;
    try {
      const method = metadata.methodOf(request.metadata);
      const isForSource = method.startsWith(SOURCE_ROUTE);
      if (this.running >= settings.maxCalls) {
        const error = new MeshError(
          'REJECTED',
          `${settings.maxCalls} calls are running already. Wait for some to finish.`,
        );
        connection.refuse(request, Code.REJECTED, error);
      } else if (isForSource) {
        const frames = this.sources.take(method);
        this.begin(method, request).run(() => frames, settings.sourceTimeoutMs);
      } else if (connection.isDraining) {
        connection.refuse(request, Code.REJECTED, connectionLost('the other end is closing it'));
      } else this.dispatch(method, request);
    } catch (error) {
      connection.refuse(request, Code.INVALID, error);
    }
  }

  onMetadata(metadata: Buffer): void {
    const { onMetadata, maxCalls } = this.endpoint.settings;
    if (!onMetadata || this.running >= maxCalls) return;
    const answer = this.begin('onMetadata', frameOf(Type.REQUEST_FNF, 0));
    answer.run(() => onMetadata(metadata, answer.context));
  }

  onHandlerDone(): void {
    this.running--;
  }

  private dispatch(method: string, request: Frame): void {
    const { handlers } = this.endpoint.settings;
    const handler = Object.hasOwn(handlers, method) ? handlers[method] : undefined;
    if (!handler) {
      const cause = method ? `There is no method "${method}". Check its name.` : 'The request has no routing metadata.';
      throw new MeshError('UNKNOWN_METHOD', cause);
    }
    const value = this.endpoint.data.decode(request.data);
    const answer = this.begin(method, request);
    answer.run(() => handler.call(handlers, value, answer.context, answer.input));
  }

  private begin(method: string, request: Frame): Answer {
    this.running++;
    return new Answer(this, method, request);
  }
}
