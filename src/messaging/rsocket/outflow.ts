import { Readable } from 'node:stream';
import { MeshError } from '../../runtime/error.js';
import type { Connection } from './connection.js';
import { type Frame, MAX_31_BITS } from './frames.js';
import { CALLS } from './limits.js';

export type Items<Item = unknown> = AsyncIterable<Item> | Iterable<Item>;

export const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  typeof value === 'object' && value !== null && Symbol.asyncIterator in value;

const iteratorOf = (items: Items) =>
  isAsyncIterable(items) ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();

const ignore = (): void => {};

/** A Node stream that fails with no listener ends the process. Its iterator still gets the error later. */
export function guard(items: Items): void {
  if (items instanceof Readable) items.on('error', ignore);
}

/** Lets a producer free what it holds. Nobody is left to hear of a failure in that. */
export async function discard(items: Items, iterator?: Iterator<unknown> | AsyncIterator<unknown>): Promise<void> {
  try {
    guard(items);
    // A Node stream's iterator would do this only if it is started and not waiting.
    if (items instanceof Readable) items.destroy();
    await (iterator ?? iteratorOf(items)).return?.();
  } catch {}
}

/** Sends a producer's items as far as they are asked for. It reads one ahead, so the end needs no demand. */
export class Outflow {
  isOpen = true;
  private credit = 0;
  private dismiss: (() => void) | undefined;
  private wake = (): void => {};

  /** `onTaken` sees each item before it waits for demand, and so also the one that is never sent. */
  constructor(
    private readonly connection: Connection,
    private readonly onTaken?: (item: unknown) => void,
  ) {}

  grant(count: number): void {
    this.credit += count & MAX_31_BITS;
    this.wake();
  }

  stop(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.wake();
    this.dismiss?.();
  }

  /** Resolves with whether all was sent. With `patienceMs`, it rejects after that long without demand. */
  async run(items: Items, frameFor: (item: unknown) => Frame, patienceMs?: number): Promise<boolean> {
    const { connection } = this;
    if (!this.isOpen) {
      void discard(items);
      return false;
    }
    const iterator = iteratorOf(items);
    this.dismiss = () => void discard(items, iterator);
    for (let count = 1; this.isOpen; count++) {
      const { done, value } = await iterator.next();
      if (done) {
        this.dismiss = undefined;
        return this.isOpen;
      }
      this.onTaken?.(value);
      if (count % CALLS.itemsPerTurn === 0) await this.wait(0);
      while (this.isOpen && (this.credit === 0 || connection.carrier.isCongested)) {
        if (await this.wait(this.credit === 0 ? patienceMs : undefined)) {
          throw new MeshError('TIMEOUT', 'The source was not read in time. Read sources side by side.');
        }
      }
      if (!this.isOpen) break;
      this.credit--;
      connection.send(frameFor(value));
    }
    return false;
  }

  /** Resolves with whether the time ran out. */
  private wait(timeoutMs: number | undefined): Promise<boolean> {
    const { carrier, settings } = this.connection;
    return new Promise((resolve) => {
      const timer = timeoutMs === undefined ? undefined : settings.clock.after(timeoutMs, () => resolve(true));
      const wake = () => {
        timer?.cancel();
        carrier.waiting.delete(wake);
        resolve(false);
      };
      this.wake = timeoutMs === 0 ? () => {} : wake;
      if (timeoutMs !== 0 && this.credit > 0) carrier.waiting.add(wake);
    });
  }
}
