import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { seeded } from './seeded.js';

/** Writes seeded bytes in pieces of all sizes and ends the stream. Resolves with `length:sha256`. */
export async function pour(stream, length, seed = '') {
  const random = seeded(`pour ${seed}`);
  const hash = createHash('sha256');
  function* pieces() {
    for (let left = length; left > 0; ) {
      const piece = random(Math.min(left, 1 + random.below(random.pick([100, 5000, 300_000]))));
      left -= piece.length;
      hash.update(piece);
      yield piece;
    }
  }
  await pipeline(Readable.from(pieces()), stream);
  return `${length}:${hash.digest('hex')}`;
}

/** Reads to the end, and leaves the other direction open. Resolves with `length:sha256`. */
export async function drink(stream) {
  const hash = createHash('sha256');
  let length = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    hash.update(chunk);
    length += chunk.length;
  }
  return `${length}:${hash.digest('hex')}`;
}

/** The whole text that a stream gives. */
export async function readAll(stream) {
  let text = '';
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) text += chunk;
  return text;
}

/** Resolves, once the stream has closed, with its error if it had one. */
export const closed = (stream) =>
  new Promise((resolve) =>
    stream.closed ? resolve(stream.errored) : stream.once('close', () => resolve(stream.errored)),
  );
