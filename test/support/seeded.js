import { createCipheriv, createHash } from 'node:crypto';

/** Every random choice in the tests follows from this. MESHNODE_SEED tries another. */
export const SEED = Number(process.env.MESHNODE_SEED ?? 1);

/** A `Random` whose bytes depend only on the seed and `name`, with `fraction`, `below` and `pick` on it. */
export function seeded(name) {
  const stream = createCipheriv(
    'aes-256-ctr',
    createHash('sha256').update(`${SEED} ${name}`).digest(),
    Buffer.alloc(16),
  );
  const random = (length) => stream.update(Buffer.alloc(length));
  random.fraction = () => random(4).readUInt32BE() / 2 ** 32;
  random.below = (limit) => Math.floor(random.fraction() * limit);
  random.pick = (items) => items[random.below(items.length)];
  return random;
}
