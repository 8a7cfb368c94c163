import { LIVE } from '../limits.js';
import { request } from './client.js';

/** Reads the event stream until it ends, fails or falls silent. `EventSource` cannot send the token. */
export async function readEvents(stop: AbortSignal, onEvent: (name: string, json: string) => void): Promise<void> {
  const done = new AbortController();
  const abort = () => done.abort();
  let watchdog = setTimeout(abort, LIVE.silenceMs);
  stop.addEventListener('abort', abort, { signal: done.signal });
  try {
    const response = await request('events', { signal: done.signal });
    if (!response.ok || !response.body) return;
    onEvent('open', '{}');
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = '';
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(abort, LIVE.silenceMs);
      const blocks = (rest + chunk.value).split('\n\n');
      rest = blocks.pop() ?? '';
      for (const lines of blocks.map((block) => block.split('\n'))) {
        const field = (name: string) =>
          lines
            .find((line) => line.startsWith(`${name}:`))
            ?.slice(name.length + 1)
            .trim();
        onEvent(field('event') ?? 'message', field('data') ?? '{}');
      }
    }
  } finally {
    clearTimeout(watchdog);
    abort();
  }
}
