/** JSON schemas of the API's bodies. They validate requests, shape responses, and are checked against the types. */

import { STRATEGIES } from '../config/services.js';
import { ORIGINS } from '../link/peer-info.js';

export const text = { type: 'string' } as const;
export const count = { type: 'integer' } as const;
export const flag = { type: 'boolean' } as const;
const number = { type: 'number' } as const;
export const maybeText = { type: ['string', 'null'] } as const;
const maybeCount = { type: ['integer', 'null'] } as const;
const maybeNumber = { type: ['number', 'null'] } as const;
export const word = { type: 'string', minLength: 1, maxLength: 2048 } as const;

export const listOf = <const Items>(items: Items) => ({ type: 'array', items }) as const;
export const oneOf = <const Words extends string[]>(...words: Words) => ({ type: 'string', enum: words }) as const;

/** An object with all of `required`, any of `optional`, and nothing else. */
export function object<const Required extends object, const Optional extends object = Record<never, never>>(
  required: Required,
  optional?: Optional,
) {
  return {
    type: 'object',
    properties: { ...required, ...optional } as Required & Optional,
    required: Object.keys(required) as (keyof Required & string)[],
    additionalProperties: false,
  } as const;
}

export const status = object({
  name: text,
  address: text,
  publicKey: text,
  version: text,
  listen: listOf(text),
  crypto: oneOf('native', 'portable'),
  network: oneOf('open', 'closed'),
  transit: flag,
  tun: maybeText,
  socks: maybeText,
  dns: maybeText,
  uptimeMs: count,
  peerCount: count,
  routeCount: count,
  sessionCount: count,
  streamCount: count,
  demo: flag,
  drops: { type: 'object', additionalProperties: count },
  warnings: listOf(object({ code: text, message: text })),
});

export const peer = object({
  id: text,
  url: text,
  direction: oneOf('in', 'out'),
  origin: oneOf(...ORIGINS),
  state: oneOf('up', 'connecting', 'down', 'standby'),
  address: maybeText,
  name: maybeText,
  publicKey: maybeText,
  label: maybeCount,
  cost: maybeCount,
  rttMs: maybeNumber,
  rxBytes: count,
  txBytes: count,
  lastError: maybeText,
  lastErrorCode: maybeText,
  retryInMs: maybeCount,
});

export const route = object({
  destination: text,
  name: maybeText,
  nextHop: text,
  hops: count,
  cost: count,
  path: listOf(text),
  labels: listOf(count),
  maxFrameBytes: count,
});

const named = { address: text, name: maybeText } as const;

export const node = object({
  ...named,
  publicKey: text,
  self: flag,
  friend: flag,
  reachable: flag,
  transit: flag,
  links: count,
});

export const topology = object({
  nodes: listOf(node),
  links: listOf(object({ a: text, b: text, labelA: count, labelB: count, costA: count, costB: count })),
});

export const label = object({ label: count, ...named, url: text, cost: count });

export const session = object({
  ...named,
  state: oneOf('up', 'connecting', 'idle'),
  path: oneOf('direct', 'relayed', 'none'),
  via: maybeText,
  ageMs: count,
  handshakes: count,
  receiveRate: maybeCount,
  rxBytes: count,
  txBytes: count,
});

export const friend = object({ name: text, address: text, source: oneOf('config', 'state') });

export const probe = object({ node: word }, { timeoutMs: { type: 'integer', minimum: 1, maximum: 60_000 } });

export const ping = object({ ...named, hops: count, rttMs: number });

export const traceroute = object({
  ...named,
  reached: flag,
  hops: listOf(object({ ...named, label: count, cost: count, rttMs: maybeNumber, verified: flag })),
});

export const service = object({
  name: maybeText,
  port: maybeCount,
  protocol: text,
  env: maybeText,
  address: text,
  node: maybeText,
  source: oneOf('config', 'state', 'program', 'mesh'),
  target: maybeText,
  allow: { type: ['array', 'null'], items: text },
  advertised: flag,
  trusted: flag,
});

export const newService = object(
  { name: word, target: word, allow: listOf(word) },
  { port: count, token: word, advertise: flag, env: word },
);

export const forward = object({ id: text, listen: text, to: text, source: oneOf('config', 'state'), error: maybeText });

export const newForward = object(
  { listen: word, to: word },
  { token: word, strategy: oneOf(...STRATEGIES), env: word },
);

export const connection = object({
  id: text,
  ...named,
  direction: oneOf('in', 'out'),
  service: text,
  target: maybeText,
  rxBytes: count,
  txBytes: count,
  rxBytesPerSecond: count,
  txBytesPerSecond: count,
});
