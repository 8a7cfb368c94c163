import type { AllowList } from '../../config/access.js';
import { MeshError } from '../../runtime/error.js';
import type { Logger } from '../../runtime/log.js';
import type { Codec } from '../calls/index.js';
import { TOPICS } from './limits.js';
import { type Item, sizeOf, type Terms } from './wire.js';

export interface TopicContext {
  readonly topic: string;
  readonly key: string | undefined;
  /** The publisher's. */
  readonly address: string;
  /** How many messages of this publisher were dropped just before this one. */
  readonly missed: number;
}

/** It gets one message at a time. If it throws, that is logged, and the next message comes. */
export type TopicHandler<Value = unknown> = (value: Value, context: TopicContext) => unknown;

export interface InboxSettings {
  readonly topic: string;
  readonly terms: Terms;
  readonly allow: AllowList;
  readonly codec: Codec;
  readonly handler: TopicHandler;
}

/** One subscription at its own node. Publishers take turns, a batch each. */
export class Inbox {
  private readonly batchesByNode = new Map<string, number>();
  private waitingBytes = 0;
  private last: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    readonly settings: InboxSettings,
    private readonly log: Logger,
  ) {}

  /** Resolves with how many were handled. */
  async take(address: string, items: Item[]): Promise<number> {
    const bytes = items.reduce((sum, item) => sum + sizeOf(item), 0);
    const batches = this.batchesByNode.get(address) ?? 0;
    if (batches >= TOPICS.maxBatchesPerNode || this.waitingBytes + bytes > TOPICS.maxWaitingBytes) {
      throw new MeshError(
        'LIMIT_REACHED',
        'Too much waits for this subscriber. Wait for its answer before sending more.',
      );
    }
    this.count(address, 1, bytes);
    const handled = this.last.then(() => this.handle(address, items));
    this.last = handled;
    return handled.finally(() => this.count(address, -1, bytes));
  }

  /** Resolves once the handler has returned. What it has not begun goes back to its publisher. */
  close(): Promise<unknown> {
    this.isClosed = true;
    return this.last;
  }

  private async handle(address: string, items: Item[]): Promise<number> {
    const { topic, codec, handler } = this.settings;
    for (const [index, { value, key, missed }] of items.entries()) {
      if (this.isClosed) return index;
      try {
        await handler(codec.decode(Buffer.from(value)), { topic, key, address, missed });
      } catch (error) {
        this.log.warn({ err: error, topic, address }, 'a subscriber threw, or could not decode a message');
      }
    }
    return items.length;
  }

  private count(address: string, step: 1 | -1, bytes: number): void {
    const batches = (this.batchesByNode.get(address) ?? 0) + step;
    if (batches > 0) this.batchesByNode.set(address, batches);
    else this.batchesByNode.delete(address);
    this.waitingBytes += step * bytes;
  }
}
