import type { MeshError } from '../../runtime/error.js';
import type { Endpoint } from './endpoint.js';
import type { CallContext, Client } from './types.js';

/** An AbortController costs more than a whole call, so one is made only for a handler that asks for the signal. */
export class Context implements CallContext {
  readonly address: string;
  readonly auth: unknown;
  #controller: AbortController | undefined;
  #reason: MeshError | undefined;

  constructor(
    { address, auth }: Endpoint,
    readonly peer: Client,
  ) {
    this.address = address;
    this.auth = auth;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  get isAborted(): boolean {
    return this.#reason !== undefined;
  }

  abort(reason: MeshError): void {
    this.#reason ??= reason;
    this.#controller?.abort(reason);
  }
}
