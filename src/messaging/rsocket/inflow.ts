import type { MeshError } from '../../runtime/error.js';
import { Fifo } from '../../runtime/fifo.js';
import type { Frame } from './frames.js';

export interface InflowOwner<Item> {
  /** The first read. */
  begin?(): void;
  /** Items wait as bytes, and are decoded when they are read. */
  decode(frame: Frame): Item;
  demand(count: number): void;
  /** The reader has left, or could not decode an item. */
  leave(error?: unknown): void;
}

const DONE = { done: true, value: undefined } as const;

/** The items that arrive on a stream. More are asked for only as they are read. */
export class Inflow<Item> implements AsyncIterableIterator<Item> {
  hasBegun = false;
  isOpen = true;
  private frames = new Fifo<Frame>();
  private readonly readers = new Fifo<(result: IteratorResult<Item> | Promise<never>) => void>();
  private error: MeshError | undefined;
  private credit: number;
  private readCount = 0;

  constructor(
    private readonly owner: InflowOwner<Item>,
    readonly prefetch: number,
  ) {
    this.credit = prefetch;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Item>> {
    return new Promise((resolve) => {
      if (!this.hasBegun) {
        this.hasBegun = true;
        if (this.isOpen) this.owner.begin?.();
      }
      this.readers.push(resolve);
      this.serve();
    });
  }

  async return(): Promise<IteratorResult<Item>> {
    this.abandon();
    this.serve();
    return DONE;
  }

  /** False if the item was not asked for. */
  push(frame: Frame): boolean {
    if (!this.isOpen) return true;
    if (this.credit-- <= 0) return false;
    this.frames.push(frame);
    this.serve();
    return true;
  }

  /** What has arrived is read first, and then comes the error, if any. */
  end(error?: MeshError): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.error = error;
    this.serve();
  }

  /** The next read fails, whatever has arrived. */
  abort(error: MeshError): void {
    this.frames = new Fifo();
    this.end(error);
  }

  private abandon(error?: unknown): void {
    const { isOpen } = this;
    this.isOpen = false;
    this.frames = new Fifo();
    this.error = undefined;
    if (isOpen) this.owner.leave(error);
  }

  private serve(): void {
    while (this.readers.length > 0 && (this.frames.length > 0 || !this.isOpen)) {
      const frame = this.frames.shift();
      this.readers.shift()?.(frame ? this.read(frame) : this.last());
    }
  }

  private read(frame: Frame): IteratorResult<Item> | Promise<never> {
    try {
      const value = this.owner.decode(frame);
      if (this.isOpen && ++this.readCount >= this.prefetch / 2) {
        this.credit += this.readCount;
        this.owner.demand(this.readCount);
        this.readCount = 0;
      }
      return { done: false, value };
    } catch (error) {
      this.abandon(error);
      return Promise.reject(error);
    }
  }

  private last(): IteratorResult<Item> | Promise<never> {
    const { error } = this;
    this.error = undefined;
    return error ? Promise.reject(error) : DONE;
  }
}
