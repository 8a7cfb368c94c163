import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** A TCP reset, so that the program at the other end does not take a broken transfer for a whole one. */
export function abortStream(stream: Duplex, error?: Error): void {
  // Only a TCP socket that has not begun to shut down can be reset.
  if (
    stream instanceof Socket &&
    stream.remoteFamily &&
    !stream.destroyed &&
    (!stream.writableEnded || stream.writableLength > 0)
  )
    stream.resetAndDestroy();
  else stream.destroy(error);
}

/** Joins two streams that allow half-close. An end passes on as an end, and a failure as a failure. */
export function splice(left: Duplex, right: Duplex): void {
  for (const [from, to] of [
    [left, right],
    [right, left],
  ] as const) {
    const closed = () => {
      if (from.readableEnded && from.writableFinished) return;
      // All that it had to say has been read, so that much may still be delivered.
      if (from.readableEnded && !from.errored && !to.destroyed) to.end(() => to.destroy());
      else abortStream(to, from.errored ?? undefined);
    };
    from.on('error', () => {}).pipe(to);
    if (from.destroyed) closed();
    else from.once('close', closed);
  }
}
