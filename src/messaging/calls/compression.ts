/**
 * A message's data on a connection with compression:
 *
 *   0 | the bytes as they are        or        1 | their length (4, little-endian) | one LZ4 block
 */
import { createRequire } from 'node:module';
import { tooLarge } from '../rsocket/errors.js';
import { CALLS } from '../rsocket/limits.js';
import { asBuffer } from './codecs.js';

export const MARK_BYTES = 1;
const STORED = 0;
const COMPRESSED = 1;
/** No LZ4 block grows by more than this. */
const MOST_RATIO = 255;

const require = createRequire(import.meta.url);
const lz4 = (): typeof import('lz4-wasm-nodejs') => require('lz4-wasm-nodejs');

export function pack(bytes: Buffer, tryCompressing: boolean): Buffer {
  const block = tryCompressing && bytes.length >= CALLS.compressFromBytes ? lz4().compress(bytes) : bytes;
  return Buffer.concat(block.length < bytes.length ? [Buffer.of(COMPRESSED), block] : [Buffer.of(STORED), bytes]);
}

export function unpack(packed: Buffer, mostBytes: number): Buffer {
  const rest = packed.subarray(MARK_BYTES);
  if (packed.length === 0 || packed[0] === STORED) return rest;
  if (packed[0] !== COMPRESSED) throw new RangeError('its compression is unknown');
  // The library writes no more than this length, so nothing is inflated before the check.
  const length = rest.readUInt32LE();
  if (length > mostBytes) throw tooLarge();
  const bytes = length <= MOST_RATIO * rest.length ? lz4().decompress(rest) : undefined;
  if (bytes?.length !== length) throw new RangeError('it is not as long as it says');
  return asBuffer(bytes);
}
