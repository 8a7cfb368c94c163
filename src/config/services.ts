/** Exposed services and forwards, as the config, `state.json` and the API all write them. */
import { parseName } from '../identity/name.js';
import { MeshError } from '../runtime/error.js';
import { allowList } from './access.js';
import { formatEndpoint, parseEndpoint } from './endpoint.js';
import { fields, flag, oneOf, optional, parsed, text, whole, withDefault } from './readers.js';
import { formatTarget, parseTarget } from './target.js';

export const STRATEGIES = ['nearest', 'round-robin', 'random', 'hash'] as const;
export type Strategy = (typeof STRATEGIES)[number];

export const env = optional(parsed(parseName));

/** What every service has, whether a program or a socket serves it. */
export const offerFields = {
  allow: allowList,
  port: optional(whole(1, 65_535)),
  advertise: withDefault(flag, true),
  env,
};

export const dialledEndpoint = (baseDir: string) =>
  parsed((url) => {
    const endpoint = parseEndpoint(url, baseDir);
    if (endpoint.scheme === 'unix' || endpoint.port > 0) return endpoint;
    throw new MeshError('INVALID_ARGUMENT', 'Port 0 cannot be dialled. Give the port that the program listens on.');
  });

export const exposureReader = (baseDir: string) =>
  fields({
    target: dialledEndpoint(baseDir),
    ...offerFields,
    // An empty one is a slip, or began with "#", and must not leave the service without its token.
    token: (value, path) => (value === undefined ? undefined : text(value, path)),
  });

export const forwardReader = (baseDir: string) =>
  fields({
    listen: parsed((url) => parseEndpoint(url, baseDir)),
    to: parsed(parseTarget),
    token: optional(text),
    strategy: optional(oneOf(...STRATEGIES)),
    env,
  });

export type Exposure = ReturnType<ReturnType<typeof exposureReader>>;
export type Forward = ReturnType<ReturnType<typeof forwardReader>>;

export const plainExposure = (exposure: Exposure) => ({
  ...exposure,
  target: formatEndpoint(exposure.target),
  allow: exposure.allow.map(String),
});

export const plainForward = (forward: Forward) => ({
  ...forward,
  listen: formatEndpoint(forward.listen),
  to: formatTarget(forward.to),
});
