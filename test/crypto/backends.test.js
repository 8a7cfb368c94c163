import * as nodeCrypto from 'node:crypto';
import { Point } from '@noble/ed25519';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadNativeBackend } from '../../src/crypto/native.js';
import { loadOpenSslAead } from '../../src/crypto/openssl.js';
import { portableBackend as portable } from '../../src/crypto/portable.js';
import { loadCrypto } from '../../src/crypto/select.js';
import { coded } from '../support/fixtures.js';
import { seeded } from '../support/seeded.js';

const native = loadNativeBackend();
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const bytesOf = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const atOddOffset = (bytes) => Buffer.concat([Buffer.alloc(3), bytes]).subarray(3);
const privateKey = (oid, seed) =>
  nodeCrypto.createPrivateKey({
    key: Buffer.from(`302e020100300506032b65${oid}04220420${hex(seed)}`, 'hex'),
    format: 'der',
    type: 'pkcs8',
  });
const rawPublic = (key) => nodeCrypto.createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-32);

describe.each(
  Object.entries({ portable, native, 'sodium alone': loadNativeBackend(() => undefined), openssl: loadOpenSslAead() }),
)('ChaCha20-Poly1305 from %s', (_, aead) => {
  test('gives the bytes of node:crypto, in place, and refuses any change', ({ skip }) => {
    if (!aead) skip('needs a build of Node that exports OpenSSL');
    const random = seeded('aead');
    const sizes = fc.oneof(fc.nat(200), fc.constantFrom(0, 1023, 1024, 65_535), fc.nat(65_535));
    fc.assert(
      fc.property(bytesOf(32), bytesOf(12), fc.uint8Array({ maxLength: 64 }), sizes, (key, nonce, associated, size) => {
        const plain = random(size);
        const cipher = nodeCrypto
          .createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 })
          .setAAD(associated);
        const expected = Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
        const parts = (sealed) => [key, nonce, associated, sealed.subarray(0, size), sealed.subarray(size)];

        const sealed = atOddOffset(Buffer.concat([plain], size + 16));
        aead.encrypt(...parts(sealed));
        expect(sealed.equals(expected)).toBe(true);
        expect(aead.decrypt(...parts(sealed)) && sealed.subarray(0, size).equals(plain)).toBe(true);
        expected[random.below(expected.length)] ^= 1 << random.below(8);
        expect(aead.decrypt(...parts(expected))).toBe(false);
      }),
    );
  });
});

describe.each([portable, native])('the $name back end', (backend) => {
  test('signs and verifies as node:crypto does', () => {
    const property = fc.property(bytesOf(32), fc.uint8Array({ maxLength: 300 }), (seed, message) => {
      const key = privateKey('70', seed);
      const signature = nodeCrypto.sign(null, message, key);
      const signer = backend.signer(seed);
      expect([hex(signer.publicKey), hex(signer.sign(message))]).toEqual([hex(rawPublic(key)), hex(signature)]);
      expect(backend.verify(atOddOffset(signature), atOddOffset(message), signer.publicKey)).toBe(true);
      expect(backend.verify(signature, Buffer.concat([message, seed]), signer.publicKey)).toBe(false);
      expect(backend.verify(signature.subarray(1), message, signer.publicKey)).toBe(false);
    });
    fc.assert(property, { numRuns: 50 });
  });

  test('agrees on keys as node:crypto does, and refuses a key of small order', () => {
    const property = fc.property(bytesOf(32), bytesOf(32), (ours, theirs) => {
      const publicKey = nodeCrypto.createPublicKey(privateKey('6e', theirs));
      const expected = nodeCrypto.diffieHellman({ privateKey: privateKey('6e', ours), publicKey });
      expect(hex(backend.exchange(ours, backend.exchangeKey(theirs)))).toBe(hex(expected));
      expect(backend.exchange(ours, Buffer.alloc(32))).toBeUndefined();
    });
    fc.assert(property, { numRuns: 50 });
  });
});

test('both back ends judge odd signatures alike: small and mixed order, and an unreduced scalar', () => {
  const order = Point.CURVE().n;
  const toNumber = (bytes) => BigInt(`0x${hex(Buffer.from(bytes).reverse())}`);
  const toBytes = (number) => Buffer.from(number.toString(16).padStart(64, '0'), 'hex').reverse();
  const times = (point, count) =>
    Array(count)
      .fill(point)
      .reduce((sum, next) => sum.add(next), Point.ZERO);
  const orderEight = Point.fromHex('c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a');
  const points = (scalar) =>
    [0, 1, 2, 4].map((count) => Point.BASE.multiplyUnsafe(scalar).add(times(orderEight, count)).toBytes());
  const message = Buffer.from('message');
  const verdicts = new Set();
  for (const [secret, nonce] of [
    [5n, 7n],
    [11n, 13n],
    [5n, 0n],
    [0n, 7n],
    [0n, 0n],
  ]) {
    for (const [publicKey, r] of points(secret).flatMap((a) => points(nonce).map((r) => [a, r]))) {
      const challenge = toNumber(nodeCrypto.createHash('sha512').update(r).update(publicKey).update(message).digest());
      for (const excess of [0n, order]) {
        const signature = Buffer.concat([r, toBytes(((nonce + (challenge % order) * secret) % order) + excess)]);
        const verdict = native.verify(signature, message, publicKey);
        expect(portable.verify(signature, message, publicKey), `${secret} ${nonce} ${hex(publicKey)} ${hex(r)}`).toBe(
          verdict,
        );
        verdicts.add(verdict);
      }
    }
  }
  expect(verdicts.size).toBe(2);
});

test('MESHNODE_CRYPTO chooses the back end', async () => {
  expect([(await loadCrypto('')).name, (await loadCrypto(' Portable ')).name]).toEqual(['native', 'portable']);
  await expect(loadCrypto('fast')).rejects.toThrow(coded('INVALID_CONFIG', /"native" or "portable"/));
});
