import type { Clock } from './clock.js';
import { MeshError } from './error.js';

export interface WaitOptions {
  signal?: AbortSignal | undefined;
  timeoutMs?: number | undefined;
}

export interface Wait<T> {
  clock: Clock;
  timeoutMs: number;
  /** The caller's signal and the node's own. An abort whose reason is a MeshError rejects with that error. */
  signals: (AbortSignal | undefined)[];
  timedOut(): MeshError;
  /** Starts the work, and returns what undoes it. That runs once, however the wait ends. */
  start(resolve: (value: T) => void, reject: (error: MeshError) => void): () => void;
}

export function abortError(signal: AbortSignal): MeshError {
  if (signal.reason instanceof MeshError) return signal.reason;
  return new MeshError('ABORTED', 'The operation was aborted.', { cause: signal.reason });
}

/** A signal walks all its listeners to add or remove one, so the many waits on one signal share a listener. */
const waiters = new WeakMap<AbortSignal, Set<(error: MeshError) => void>>();

/** Calls `aborted` when the signal aborts, and returns what ends the watch. */
export function onAbort(signal: AbortSignal, aborted: (error: MeshError) => void): () => void {
  const known = waiters.get(signal);
  const all = known ?? new Set();
  if (!known) {
    waiters.set(signal, all);
    signal.addEventListener('abort', () => {
      for (const waiter of all) waiter(abortError(signal));
    });
  }
  all.add(aborted);
  return () => void all.delete(aborted);
}

/** Waits for a callback, bounded by a time-out and abort signals, and leaves no timer or waiter behind. */
export async function waitUpTo<T>({ clock, timeoutMs, signals, timedOut, start }: Wait<T>): Promise<T> {
  const undo: (() => void)[] = [];
  try {
    return await new Promise<T>((resolve, reject) => {
      for (const signal of signals) {
        if (signal?.aborted) throw abortError(signal);
        if (signal) undo.push(onAbort(signal, reject));
      }
      const timer = clock.after(timeoutMs, () => reject(timedOut()));
      undo.push(() => timer.cancel());
      undo.push(start(resolve, reject));
    });
  } finally {
    for (const step of undo) step();
  }
}
