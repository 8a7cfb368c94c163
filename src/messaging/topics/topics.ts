import { onAbort } from '../../runtime/deadline.js';
import { MeshError } from '../../runtime/error.js';
import type { Codec } from '../calls/index.js';
import { encodeValue } from '../messages/value.js';
import { TOPICS } from './limits.js';
import type { Publication } from './outbox.js';
import { Publisher, type PublisherOwner, type Publishing, type PublishResult } from './publisher.js';
import { Subscriber, type SubscriberOwner, type Subscribing } from './subscriber.js';

interface Published extends Publishing {
  key: string | undefined;
  env: string | undefined;
  codec: Codec;
}

/** All topics of one node. */
export class Topics {
  private readonly subscribers = new Map<string, Subscriber>();
  private readonly publishers = new Map<string, Publisher>();
  private pending = 0;
  private pendingBytes = 0;

  constructor(private readonly owner: PublisherOwner & SubscriberOwner) {
    onAbort(owner.closed, () => {
      for (const end of [...this.publishers.values(), ...this.subscribers.values()]) end.close();
    });
  }

  /** Returns what ends the subscription. */
  subscribe(topic: string, env: string | undefined, settings: Subscribing): () => void {
    const subscriber =
      this.subscribers.get(topic) ?? new Subscriber(this.owner, topic, env, () => this.subscribers.delete(topic));
    if (subscriber.env !== env) {
      throw new MeshError(
        'CONFLICT',
        `This node subscribes to "${topic}" in another env. Use the same, or another node.`,
      );
    }
    this.subscribers.set(topic, subscriber);
    return subscriber.add(settings);
  }

  async publish(topic: string, given: unknown, { key, env, codec, ...options }: Published): Promise<PublishResult> {
    const value = encodeValue(codec, given, TOPICS.maxValueBytes);
    if (this.pending >= TOPICS.maxPending || this.pendingBytes + value.length > TOPICS.maxPendingBytes) {
      throw new MeshError('LIMIT_REACHED', 'Too many messages wait to be published. Await publish() before the next.');
    }
    // Filters see what the subscriber will, and not an object that the caller may change meanwhile.
    let decoded: { value: unknown } | undefined;
    const message: Publication = {
      value,
      key,
      read() {
        try {
          decoded ??= { value: codec.decode(value) };
        } catch {
          // A codec that cannot read its own bytes leaves filters nothing to match.
        }
        return decoded?.value;
      },
    };
    this.pending++;
    this.pendingBytes += value.length;
    try {
      return await this.publisherOf(topic, env).publish(message, options);
    } finally {
      this.pending--;
      this.pendingBytes -= value.length;
      decoded = undefined;
    }
  }

  /** Subscriptions end, and queued messages go on leaving. */
  drain(): void {
    for (const subscriber of this.subscribers.values()) subscriber.close();
    for (const publisher of this.publishers.values()) publisher.drain();
  }

  private publisherOf(topic: string, env: string | undefined): Publisher {
    const key = `${topic}/${env ?? ''}`;
    const known = this.publishers.get(key);
    if (known) return known;
    if (this.publishers.size >= TOPICS.maxTopics) {
      throw new MeshError(
        'LIMIT_REACHED',
        `A node publishes to ${TOPICS.maxTopics} topics at a time. Use fewer, with keys.`,
      );
    }
    const publisher = new Publisher(this.owner, topic, env, () => this.publishers.delete(key));
    this.publishers.set(key, publisher);
    return publisher;
  }
}
