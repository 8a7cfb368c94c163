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
import { discard, isAsyncIterable } from '../rsocket/outflow.js';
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

/** The sources of one connection that are announced and not yet read. */
export class UnreadSources {
  private readonly waiting = new Map<string, { frames: AsyncIterable<unknown>; timer: Timer }>();
  private lastId = 0;

  constructor(private readonly endpoint: Endpoint) {}

  get size(): number {
    return this.waiting.size;
  }

  announce(streamId: number, { name, header, address, frames }: Source): Frame {
    const { data, metadata, clock, settings, connection } = this.endpoint;
    const id = ++this.lastId;
    const route = SOURCE_ROUTE + id;
    const timer = clock.after(settings.sourceTimeoutMs, () => {
      this.drop(route);
      connection.closeIfDrained();
    });
    this.waiting.set(route, { frames, timer });
    try {
      if (typeof name !== 'string') throw new MeshError('INVALID_ARGUMENT', 'A source needs a name.');
      if (this.waiting.size > settings.maxCalls) {
        throw new MeshError('LIMIT_REACHED', 'Too many sources are unread. Read each one as it comes.');
      }
      const label = metadata.wrap(JSON_TYPE, Buffer.from(JSON.stringify({ id, name, address })));
      if (label.length > CALLS.metadataBytes) throw tooLarge();
      return frameOf(Type.PAYLOAD, streamId, Flag.NEXT, 0, data.encode(header), label);
    } catch (error) {
      this.drop(route);
      throw error;
    }
  }

  take(route: string): AsyncIterable<unknown> {
    const source = this.waiting.get(route);
    if (!source) throw new MeshError('TIMEOUT', 'The source was not read in time. Read sources side by side.');
    source.timer.cancel();
    this.waiting.delete(route);
    return source.frames;
  }

  close(): void {
    for (const route of this.waiting.keys()) this.drop(route);
  }

  private drop(route: string): void {
    void discard(this.take(route));
  }
}
