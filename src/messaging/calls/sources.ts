/**
 * Sources in plain RSocket. The answer is a stream with an item for each source: its header is the data, and
 * `{ id, name, address }` is JSON in the metadata. Its frames are a request-stream of their own, to `.source/ID`.
 */
import type { Timer } from '../../runtime/clock.js';
import { MeshError } from '../../runtime/error.js';
import { tooLarge } from '../rsocket/errors.js';
import { Flag, type Frame, frameOf, Type } from '../rsocket/frames.js';
import { CALLS } from '../rsocket/limits.js';
import { JSON_TYPE } from '../rsocket/metadata.js';
import { discard, guard, isAsyncIterable } from '../rsocket/outflow.js';
import type { Context } from './context.js';
import type { Endpoint } from './endpoint.js';
import type { Source } from './types.js';

export const SOURCE_ROUTE = '.source/';

/** No codec can send an async iterable, so no ordinary result looks like this. */
export const isSource = (item: unknown): item is Source =>
  typeof item === 'object' && item !== null && 'frames' in item && isAsyncIterable(item.frames);

export function readSource({ data, metadata, address: answerer }: Endpoint, frame: Frame) {
  let label: { id?: unknown; name?: unknown; address?: unknown } | null = null;
  try {
    label = JSON.parse(String(metadata.unwrap(JSON_TYPE, frame.metadata)));
  } catch {
    // Told below.
  }
  const { id, name, address = answerer } = label ?? {};
  if (typeof id !== 'number' || typeof name !== 'string' || typeof address !== 'string') {
    throw new MeshError('INVALID', 'The method does not answer with sources. Use stream() for it.');
  }
  return { id, name, address, header: data.decode(frame.data) };
}

/** With the reason, if the source was cut short. */
export type OnSourceEnd = (reason?: MeshError) => void;

const notRead = () => new MeshError('TIMEOUT', 'The source was not read in time. Read sources side by side.');

/**
 * The sources of one handler. They outlive its list and share its signal, so that aborts when the last has ended, if any
 * was cut short.
 */
export class SourceSet {
  private unannounced: Source | undefined;
  /** The list counts as one. */
  private open = 1;
  private reason: MeshError | undefined;

  constructor(
    private readonly unread: UnreadSources,
    private readonly context: Context,
  ) {}

  /** The handler has given it, and it may have to wait for demand. */
  hold(source: Source): void {
    guard(source.frames);
    this.unannounced = source;
  }

  announce(streamId: number, source: Source): Frame {
    this.unannounced = undefined;
    this.open++;
    return this.unread.announce(streamId, source, this.onEnd);
  }

  endList(): void {
    if (this.unannounced) void discard(this.unannounced.frames);
    this.onEnd();
  }

  private readonly onEnd: OnSourceEnd = (reason) => {
    this.reason ??= reason;
    if (--this.open === 0 && this.reason) this.context.abort(this.reason);
  };
}

interface Unread {
  readonly frames: AsyncIterable<unknown>;
  readonly onEnd: OnSourceEnd;
  readonly timer: Timer;
}

/** The sources of one connection that are announced and not yet read. */
export class UnreadSources {
  private readonly waiting = new Map<string, Unread>();
  private lastId = 0;

  constructor(private readonly endpoint: Endpoint) {}

  get size(): number {
    return this.waiting.size;
  }

  announce(streamId: number, { name, header, address, frames }: Source, onEnd: OnSourceEnd): Frame {
    const { data, metadata, clock, settings, connection } = this.endpoint;
    const id = ++this.lastId;
    const route = SOURCE_ROUTE + id;
    const timer = clock.after(settings.sourceTimeoutMs, () => {
      this.drop(route, notRead());
      connection.closeIfDrained();
    });
    this.waiting.set(route, { frames, onEnd, timer });
    try {
      if (typeof name !== 'string') throw new MeshError('INVALID_ARGUMENT', 'A source needs a name.');
      if (this.waiting.size > settings.maxCalls) {
        throw new MeshError('LIMIT_REACHED', 'Too many sources are unread. Read each one as it comes.');
      }
      const label = metadata.wrap(JSON_TYPE, Buffer.from(JSON.stringify({ id, name, address })));
      if (label.length > CALLS.metadataBytes) throw tooLarge();
      return frameOf(Type.PAYLOAD, streamId, Flag.NEXT, 0, data.encode(header), label);
    } catch (error) {
      this.drop(route, undefined);
      throw error;
    }
  }

  take(route: string): Unread {
    const source = this.waiting.get(route);
    if (!source) throw notRead();
    source.timer.cancel();
    this.waiting.delete(route);
    return source;
  }

  close(): void {
    for (const route of this.waiting.keys()) this.drop(route, this.endpoint.connection.failure);
  }

  private drop(route: string, reason: MeshError | undefined): void {
    const { frames, onEnd } = this.take(route);
    void discard(frames);
    onEnd(reason);
  }
}
