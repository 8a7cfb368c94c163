import { MeshError } from '../../runtime/error.js';
import { tooLarge } from '../rsocket/errors.js';
import { Flag, type Frame, frameOf, Type } from '../rsocket/frames.js';
import { CALLS } from '../rsocket/limits.js';
import { type Items, isAsyncIterable } from '../rsocket/outflow.js';
import type { Endpoint } from './endpoint.js';
import { Call, Fired, Streamed } from './requests.js';
import { readSource, SOURCE_ROUTE } from './sources.js';
import type { CallOptions, Client, ReceivedSource, StreamOptions } from './types.js';

export class CallClient implements Client {
  readonly closed: Promise<MeshError | undefined>;
  readonly #endpoint: Endpoint;
  readonly #routes = new Map<string, Buffer>();

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    this.closed = endpoint.connection.closed;
  }

  call(method: string, value?: unknown, options?: CallOptions): Promise<unknown> {
    return new Promise((resolve, reject) =>
      new Call(this.#endpoint, resolve, reject).send(this.#request(Type.REQUEST_RESPONSE, method, value), options),
    );
  }

  async fire(method: string, value?: unknown, options?: CallOptions): Promise<void> {
    await new Promise((resolve, reject) =>
      new Fired(this.#endpoint, resolve, reject).send(this.#request(Type.REQUEST_FNF, method, value), options),
    );
  }

  stream(method: string, value?: unknown, options?: StreamOptions): AsyncIterableIterator<unknown> {
    return new Streamed(this.#endpoint, this.#request(Type.REQUEST_STREAM, method, value), this.#decode, options)
      .inflow;
  }

  channel(method: string, value: unknown, input: Items, options?: StreamOptions): AsyncIterableIterator<unknown> {
    if (!isAsyncIterable(input) && typeof input?.[Symbol.iterator] !== 'function') {
      throw new MeshError('INVALID_ARGUMENT', 'The input must be iterable: channel(method, value, input).');
    }
    const request = this.#request(Type.REQUEST_CHANNEL, method, value);
    return new Streamed(this.#endpoint, request, this.#decode, options, input).inflow;
  }

  sources(method: string, value?: unknown, options?: StreamOptions): AsyncIterableIterator<ReceivedSource> {
    const endpoint = this.#endpoint;
    const decode = (frame: Frame): ReceivedSource => {
      const { id, ...source } = readSource(endpoint, frame);
      const request = frameOf(Type.REQUEST_STREAM, 0);
      request.metadata = endpoint.metadata.route(SOURCE_ROUTE + id);
      return { ...source, frames: new Streamed(endpoint, request, this.#decode, options).inflow };
    };
    return new Streamed(endpoint, this.#request(Type.REQUEST_STREAM, method, value), decode, options).inflow;
  }

  pushMetadata(metadata: Uint8Array | string): void {
    const { connection } = this.#endpoint;
    const bytes = Buffer.from(metadata);
    if (connection.failure) throw connection.failure;
    if (bytes.length > CALLS.metadataBytes) throw tooLarge();
    connection.send(frameOf(Type.METADATA_PUSH, 0, Flag.METADATA, 0, bytes));
  }

  async close(): Promise<void> {
    this.#endpoint.connection.close();
  }

  readonly #decode = ({ data }: Frame): unknown => this.#endpoint.data.decode(data);

  #request(type: number, method: string, value: unknown): Frame {
    const { data, metadata } = this.#endpoint;
    let route = this.#routes.get(method);
    if (!route) {
      route = metadata.route(method);
      if (this.#routes.size < CALLS.rememberedRoutes) this.#routes.set(method, route);
    }
    return frameOf(type, 0, 0, 0, data.encode(value), route);
  }
}
