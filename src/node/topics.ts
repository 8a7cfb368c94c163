import { fields, oneOf, optional, parsed, readArgument, whole, withDefault } from '../config/readers.js';
import { offerFields } from '../config/services.js';
import { parseServiceName } from '../config/target.js';
import { parseName } from '../identity/name.js';
import { codecOf } from '../messaging/calls/index.js';
import { compileFilter } from '../messaging/topics/filter.js';
import type { TopicHandler } from '../messaging/topics/inbox.js';
import { TOPICS } from '../messaging/topics/limits.js';
import type { PublishOptions, SubscribeOptions, Subscription } from '../messaging/topics/options.js';
import type { PublishResult } from '../messaging/topics/publisher.js';
import { Topics } from '../messaging/topics/topics.js';
import { GROUP_STRATEGIES, OVERFLOWS } from '../messaging/topics/wire.js';
import { MeshError } from '../runtime/error.js';
import type { Layers } from './layers.js';

const { allow, env } = offerFields;
const readSubscribeOptions = fields({
  allow,
  env,
  group: optional(parsed(parseName)),
  strategy: withDefault(oneOf(...GROUP_STRATEGIES), 'hash'),
  overflow: withDefault(oneOf(...OVERFLOWS), 'drop-oldest'),
});
const readPublishOptions = fields({ env, waitMs: optional(whole(0, 2 ** 31 - 1)) });
const byNode = new WeakMap<Layers, Topics>();

export function subscribe<Value>(
  layers: Layers,
  topic: string,
  options: SubscribeOptions,
  handler: TopicHandler<Value>,
): Subscription {
  const { filter, codec, ...given } = { ...options };
  if (typeof handler !== 'function') {
    throw new MeshError('INVALID_ARGUMENT', 'The handler must be a function: subscribe(topic, { allow }, handler).');
  }
  const { env = layers.config.env, ...settings } = readArgument(readSubscribeOptions, given, 'INVALID_ARGUMENT');
  if (filter !== undefined) compileFilter(filter);
  const close = topicsOf(layers).subscribe(parseServiceName(topic), env, {
    ...settings,
    filter: structuredClone(filter),
    codec: codecOf(codec ?? 'json'),
    handler: handler as TopicHandler,
  });
  return { close };
}

export function publish(
  layers: Layers,
  topic: string,
  value: unknown,
  options: PublishOptions = {},
): Promise<PublishResult> {
  const { key, codec, signal, ...given } = options;
  if (key !== undefined && (typeof key !== 'string' || key.length > TOPICS.maxKeyLength)) {
    throw new MeshError('INVALID_ARGUMENT', `key must be text of up to ${TOPICS.maxKeyLength} characters.`);
  }
  const { env = layers.config.env, waitMs } = readArgument(readPublishOptions, given, 'INVALID_ARGUMENT');
  return topicsOf(layers).publish(parseServiceName(topic), value, {
    key,
    env,
    waitMs,
    signal,
    codec: codecOf(codec ?? 'json'),
  });
}

function topicsOf(layers: Layers): Topics {
  const known = byNode.get(layers);
  if (known) return known;
  const {
    core: { context, router, closed },
    registry,
    friends,
    providers,
    caller,
  } = layers;
  const topics = new Topics({ context, router, closed, registry, friends, providers, caller });
  byNode.set(layers, topics);
  layers.onDrain(() => topics.drain());
  return topics;
}
