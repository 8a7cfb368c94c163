import { Fifo } from '../../runtime/fifo.js';
import { TOPICS } from './limits.js';
import { type Item, type ReadTerms, sizeOf } from './wire.js';

export interface Publication {
  readonly value: Uint8Array;
  readonly key: string | undefined;
  /** For filters. It is decoded only if there is one, and is not kept in the queue. */
  read(): unknown;
}

interface Queued {
  readonly message: Publication;
  missed: number;
}

/** What a publisher holds for one subscription. One batch is out at a time, which keeps the order. */
export class Outbox {
  /** The batch that awaits its answer. */
  sent: Queued[] | undefined;
  /** Publishing no longer waits for it, until it has caught up. */
  isSlow = false;
  /** The subscription has ended, and only the answer to `sent` is still to come. */
  isEnding = false;
  private readonly queue = new Fifo<Queued>();
  private queuedBytes = 0;
  /** Dropped after the last that is queued. */
  private missed = 0;

  constructor(
    readonly terms: ReadTerms,
    /** The node's address and the seat. It is what keys are hashed with. */
    readonly place: string,
  ) {}

  get isEmpty(): boolean {
    return this.queue.length === 0 && !this.sent;
  }

  get isHalfEmpty(): boolean {
    return this.queue.length <= TOPICS.queueLength / 2 && this.queuedBytes <= TOPICS.queueBytes / 2;
  }

  hasRoomFor(message: Publication): boolean {
    return this.queue.length < TOPICS.queueLength && this.queuedBytes + sizeOf(message) <= TOPICS.queueBytes;
  }

  /** Returns how many messages that cost. */
  add(message: Publication): number {
    if (this.terms.overflow === 'drop-newest' && !this.hasRoomFor(message)) {
      this.missed++;
      return 1;
    }
    let dropped = 0;
    for (; !this.hasRoomFor(message); dropped++) this.noteMissed(1 + (this.shift()?.missed ?? 0));
    this.queue.push({ message, missed: this.missed });
    this.queuedBytes += sizeOf(message);
    this.missed = 0;
    return dropped;
  }

  /** Gives nothing while another is out. */
  nextBatch(): Item[] | undefined {
    if (this.sent || this.isEnding || this.queue.length === 0) return undefined;
    const batch: Queued[] = [];
    for (let bytes = 0, next = this.queue.first; next && batch.length < TOPICS.batchLength; next = this.queue.first) {
      bytes += sizeOf(next.message);
      if (bytes > TOPICS.batchBytes && batch.length > 0) break;
      batch.push(next);
      this.shift();
    }
    this.sent = batch;
    if (this.queue.length === 0) this.isSlow = false;
    return batch.map(({ message: { value, key }, missed }) => ({ value, key, missed }));
  }

  /** Returns what the subscriber left unhandled. */
  answered(handled: number): Publication[] {
    const rest = this.sent?.slice(handled) ?? [];
    this.sent = undefined;
    return rest.map(({ message }) => message);
  }

  /** Nobody knows how much of the batch was handled, so it is not sent again. */
  lost(): void {
    this.noteMissed(this.sent?.reduce((sum, { missed }) => sum + 1 + missed, 0) ?? 0);
    this.sent = undefined;
  }

  takeQueued(): Publication[] {
    const all: Publication[] = [];
    for (let next = this.shift(); next; next = this.shift()) all.push(next.message);
    return all;
  }

  private noteMissed(count: number): void {
    const { first } = this.queue;
    if (first) first.missed += count;
    else this.missed += count;
  }

  private shift(): Queued | undefined {
    const first = this.queue.shift();
    if (first) this.queuedBytes -= sizeOf(first.message);
    return first;
  }
}
