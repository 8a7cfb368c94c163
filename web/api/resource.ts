import { signal } from '@preact/signals';
import { useEffect } from 'preact/hooks';
import { LIVE } from '../limits.js';
import { call, messageOf } from './client.js';

/** The resources that something on the screen shows. Only these are fetched. */
export const watched = new Set<Resource<unknown>>();

/** The answer of one GET route, fetched again when one of its `causes` happens: an event's name, or `poll`. */
export class Resource<Value> {
  readonly data = signal<Value | undefined>(undefined);
  readonly error = signal<string | undefined>(undefined);
  private watchers = 0;
  private busy = false;
  private stale = false;

  constructor(
    readonly route: string,
    readonly causes: readonly string[],
  ) {}

  watch(): () => void {
    watched.add(this);
    if (++this.watchers === 1) void this.refresh();
    return () => {
      if (--this.watchers === 0) watched.delete(this);
    };
  }

  /** Calls that arrive during a fetch, or soon after it, share one more fetch. */
  async refresh(): Promise<void> {
    this.stale = true;
    if (this.busy) return;
    this.busy = true;
    while (this.stale && this.watchers > 0) {
      this.stale = false;
      try {
        this.data.value = await call<Value>('GET', this.route);
        this.error.value = undefined;
      } catch (error) {
        this.error.value = messageOf(error);
      }
      await new Promise((resolve) => setTimeout(resolve, LIVE.refreshGapMs));
    }
    this.busy = false;
  }

  async add(body: object): Promise<void> {
    await call('POST', this.route, body);
    void this.refresh();
  }

  async remove(id: string): Promise<void> {
    await call('DELETE', `${this.route}/${encodeURIComponent(id)}`);
    void this.refresh();
  }
}

/** The latest value, kept fresh while the component is shown. */
export function useLive<Value>(resource: Resource<Value>): Value | undefined {
  useEffect(() => resource.watch(), [resource]);
  return resource.data.value;
}
