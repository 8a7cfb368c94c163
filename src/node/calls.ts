import { parseTarget } from '../config/target.js';
import type * as Calls from '../messaging/calls/index.js';
import { abortError, onAbort } from '../runtime/deadline.js';
import { MeshError } from '../runtime/error.js';
import { checkDialOptions, type DialOptions } from '../service/caller.js';
import type { Layers } from './layers.js';
import { type ListenOptions, listen, type Service } from './listen.js';

export interface ServeOptions extends Omit<ListenOptions, 'authenticate'>, Calls.ServeOptions {}
export interface ConnectOptions extends DialOptions, Calls.ConnectOptions {}

async function loadCalls(layers: Layers): Promise<typeof Calls> {
  const calls = await import('../messaging/calls/index.js');
  if (layers.streams.closing) throw new MeshError('CLOSED', 'The node is closed.');
  return calls;
}

/** Serves calls as a plain service, so that a forward reaches it. */
export async function serve(
  layers: Layers,
  service: string | number,
  options: ServeOptions,
  handlers: Calls.Handlers,
): Promise<Service> {
  const { clock, log } = layers.core.context;
  const {
    codec,
    compression,
    maxMessageBytes,
    fragmentBytes,
    maxCalls,
    maxHeldBytes,
    sourceTimeoutMs,
    onMetadata,
    authenticate,
    lease,
    resume,
    ...offer
  } = { ...options };
  const acceptor = (await loadCalls(layers)).createAcceptor(handlers, { ...options, clock, log });
  // The hook runs at SETUP, where other programs' clients put their token. A forward's own token is kept for it.
  const keepToken = authenticate && ((token: string | undefined) => [token]);
  const listening = listen(layers, service, { ...offer, authenticate: keepToken }, (stream) =>
    acceptor.accept(stream, Array.isArray(stream.auth) ? stream.auth[0] : undefined),
  );
  const close = () => {
    callOff();
    listening.close();
    acceptor.close();
  };
  const callOff = layers.onDrain(close);
  return { close };
}

export async function connect<H>(
  layers: Layers,
  target: string,
  options: ConnectOptions = {},
): Promise<Calls.Client<H>> {
  const { clock, log, random } = layers.core.context;
  const { token, strategy, key, env, idleTimeoutMs, timeoutMs, signal } = checkDialOptions(options);
  let destination = parseTarget(target);
  let isResuming = false;
  const { openConnection } = await loadCalls(layers);

  const dial = async (unwanted: AbortSignal) => {
    // A stream dies with the signal that it was dialled with, and these two hold only for the dialling.
    const dialling = new AbortController();
    const watched = isResuming || !signal ? unwanted : signal;
    if (watched.aborted) throw abortError(watched);
    const unlisten = onAbort(watched, (error) => dialling.abort(error));
    try {
      const settings = { token, strategy, key, env, idleTimeoutMs, timeoutMs, signal: dialling.signal };
      const stream = await layers.caller.dial(destination, settings);
      // Only the node that has the connection can resume it.
      destination = parseTarget(`[${stream.remoteAddress}]:${destination.service}`);
      isResuming = true;
      return stream;
    } finally {
      unlisten();
    }
  };

  const draining = new AbortController();
  const callOff = layers.onDrain(() => draining.abort(new MeshError('CLOSED', 'The node is closed.')));
  try {
    const client = await openConnection<H>(dial, { ...options, clock, log, random, draining: draining.signal });
    client.closed.then(callOff);
    return client;
  } catch (error) {
    callOff();
    throw error;
  }
}
