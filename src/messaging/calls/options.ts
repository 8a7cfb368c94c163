import { checkFunction, checkWhole } from '../../runtime/arguments.js';
import { MeshError } from '../../runtime/error.js';
import type { Lease } from '../rsocket/control.js';
import { CALLS } from '../rsocket/limits.js';
import { type Codec, type CodecChoice, codecOf } from './codecs.js';
import type { CallContext, Handlers } from './types.js';

export interface ResumeOptions {
  /** How long a connection may be without a stream. */
  timeoutMs?: number | undefined;
  /** How much that the other end has not acknowledged is kept, beside one message of the largest size. */
  bufferBytes?: number | undefined;
}

interface SharedOptions {
  codec?: CodecChoice | undefined;
  /** A client's choice holds for the connection. A service compresses its answers if both have chosen it, and with `false` refuses the client. */
  compression?: 'lz4' | false | undefined;
  maxMessageBytes?: number | undefined;
  /** Longer frames are sent in fragments. */
  fragmentBytes?: number | undefined;
  /** Handlers that may run at once for one connection. */
  maxCalls?: number | undefined;
  /** What the calls of one node may hold here. At a client, also what may wait to be sent. */
  maxHeldBytes?: number | undefined;
  /** A source is given up when it has not been read for this long. */
  sourceTimeoutMs?: number | undefined;
  onMetadata?: ((metadata: Buffer, context: CallContext) => unknown) | undefined;
}

export interface Caller {
  address: string;
  /** The payload of its SETUP frame. */
  data: Buffer;
  metadata: Buffer | undefined;
}

export interface ServeOptions extends SharedOptions {
  /** Runs once for a connection. A falsy result or a throw refuses it; any other result is `context.auth`. */
  authenticate?: ((token: string | undefined, caller: Caller) => unknown) | undefined;
  /** What each connection may ask. */
  lease?: Lease | undefined;
  /** On by default, for the clients that ask for it. */
  resume?: boolean | ResumeOptions | undefined;
}

export interface ConnectOptions extends SharedOptions {
  /** For calls from the other end. */
  handlers?: Handlers | undefined;
  /** For the service's `authenticate`. */
  token?: string | undefined;
  /** Calls wait for the service's leases. With terms, these are what the service is granted in turn. */
  lease?: boolean | Lease | undefined;
  /** Dials again when the stream breaks, and goes on where it stopped. */
  resume?: boolean | ResumeOptions | undefined;
  /** How a method's name travels: in composite metadata, by default, or as bare routing metadata. */
  routing?: 'composite' | 'plain' | undefined;
  keepAliveMs?: number | undefined;
  /** The stream counts as broken after this long in silence. */
  lifetimeMs?: number | undefined;
  /** These two hold until the connection is set up. */
  signal?: AbortSignal | undefined;
  timeoutMs?: number | undefined;
}

export interface Settings {
  readonly codec: Codec;
  readonly compresses: boolean;
  readonly refusesCompressed: boolean;
  readonly messageBytes: number;
  readonly heldBytes: number;
  readonly fragmentBytes: number;
  readonly maxCalls: number;
  readonly sourceTimeoutMs: number;
  readonly lease: Lease | undefined;
  readonly resume: { timeoutMs: number; bufferBytes: number } | undefined;
  readonly onMetadata: SharedOptions['onMetadata'];
  readonly handlers: Handlers;
}

export function settingsOf(
  options: ServeOptions | ConnectOptions,
  handlers: Handlers,
  resumesByDefault: boolean,
): Settings {
  const { compression = false, lease, onMetadata, resume = resumesByDefault } = options;
  if (compression !== false && compression !== 'lz4') {
    throw new MeshError('INVALID_ARGUMENT', 'compression must be "lz4" or false.');
  }
  if (typeof handlers !== 'object' || handlers === null) {
    throw new MeshError('INVALID_ARGUMENT', 'The handlers must be an object of functions, such as { add(value) {} }.');
  }
  for (const [name, handler] of Object.entries(handlers)) checkFunction(`The handler "${name}"`, handler);
  if (onMetadata !== undefined) checkFunction('onMetadata', onMetadata);
  const { timeoutMs = CALLS.resumeTimeoutMs, bufferBytes = CALLS.resumeBytes } = resume === true ? {} : resume || {};
  const messageBytes = checkWhole(
    'maxMessageBytes',
    options.maxMessageBytes ?? CALLS.messageBytes,
    1,
    CALLS.mostMessageBytes,
  );
  checkWhole('resume.bufferBytes', bufferBytes, 1);
  const {
    maxHeldBytes = Math.max(CALLS.heldBytes, CALLS.heldMessages * messageBytes, CALLS.leastHeldMessages * bufferBytes),
  } = options;
  const leastHeldBytes = Math.max(CALLS.leastHeldBytes, CALLS.leastHeldMessages * messageBytes);
  return {
    codec: codecOf(options.codec),
    compresses: compression === 'lz4',
    refusesCompressed: options.compression === false,
    messageBytes,
    heldBytes: checkWhole('maxHeldBytes', maxHeldBytes, leastHeldBytes, Number.MAX_SAFE_INTEGER),
    fragmentBytes: checkWhole(
      'fragmentBytes',
      options.fragmentBytes ?? CALLS.frameBytes,
      CALLS.leastFragmentBytes,
      CALLS.frameBytes,
    ),
    maxCalls: checkWhole('maxCalls', options.maxCalls ?? CALLS.calls, 1),
    sourceTimeoutMs: checkWhole('sourceTimeoutMs', options.sourceTimeoutMs ?? CALLS.sourceTimeoutMs, 1),
    lease:
      lease && lease !== true
        ? {
            requests: checkWhole('lease.requests', lease.requests, 1),
            ttlMs: checkWhole('lease.ttlMs', lease.ttlMs, 1),
          }
        : undefined,
    resume: resume ? { timeoutMs: checkWhole('resume.timeoutMs', timeoutMs, 1), bufferBytes } : undefined,
    onMetadata,
    handlers,
  };
}
