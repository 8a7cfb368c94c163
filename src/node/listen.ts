import { fields, optional, readArgument, whole } from '../config/readers.js';
import { offerFields } from '../config/services.js';
import { parseServiceName } from '../config/target.js';
import { MeshError } from '../runtime/error.js';
import { closeWhenIdle } from '../service/caller.js';
import { type Authenticate, PLAIN } from '../service/registry.js';
import type { MeshStream } from '../stream/mesh-stream.js';
import type { Layers } from './layers.js';

export interface ListenOptions {
  /** Friends' names, addresses, `friends` or `anyone`. This node itself is always allowed. */
  allow: string[];
  /** A virtual port beside the name. With TUN on, it also answers on the node's mesh address. */
  port?: number;
  authenticate?: Authenticate;
  /** Whether the name is announced, so that a bare name finds it. On by default. */
  advertise?: boolean;
  /** In place of the node's own `env`. */
  env?: string;
  /** A stream fails with `TIMEOUT` after this long without traffic. */
  idleTimeoutMs?: number;
}

export interface Service {
  /** Takes nothing new. Open streams go on, and running handlers finish. */
  close(): void;
}

/** If it throws or rejects, the stream is destroyed. */
export type StreamHandler = (stream: MeshStream) => unknown;

const readOptions = fields({ ...offerFields, idleTimeoutMs: optional(whole(0, 2 ** 31)) });

/** Offers a service that the embedding program serves itself. */
export function listen(
  layers: Layers,
  service: string | number,
  options: ListenOptions,
  handler: StreamHandler,
): Service {
  const { authenticate, ...given } = { ...options };
  if (typeof handler !== 'function' || (authenticate !== undefined && typeof authenticate !== 'function')) {
    throw new MeshError(
      'INVALID_ARGUMENT',
      'The handler and authenticate must be functions: listen(name, { allow }, handler).',
    );
  }
  const byPort = typeof service === 'number';
  const { idleTimeoutMs, env, ...settings } = readArgument(
    readOptions,
    byPort ? { ...given, port: service } : given,
    'INVALID_ARGUMENT',
  );
  const close = layers.registry.add({
    ...settings,
    protocol: PLAIN,
    name: byPort ? undefined : parseServiceName(service),
    env: env ?? layers.config.env,
    authenticate,
    handle(stream) {
      closeWhenIdle(stream, idleTimeoutMs);
      return handler(stream);
    },
  });
  return { close };
}
