import { createHash, timingSafeEqual } from 'node:crypto';

const digestOf = (secret: string | Uint8Array) => createHash('sha256').update(secret).digest();

/** Over digests, so that neither the content nor the length shows in the time taken. */
export function isSameSecret(a: string | Uint8Array, b: string | Uint8Array): boolean {
  return timingSafeEqual(digestOf(a), digestOf(b));
}
