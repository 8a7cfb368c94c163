import { expect, test } from 'vitest';
import { decodeControl, encodeControl } from '../../src/frame/control.js';

const decodeHex = (hex) => decodeControl(Buffer.from(hex, 'hex'));

test('a map comes back whole, and its bytes do not point into the frame', () => {
  const encoded = Buffer.from(
    encodeControl({ kind: 'x', key: Uint8Array.of(1, 2), list: [[1], { a: null }], absent: undefined }),
  );
  const decoded = decodeControl(encoded);
  encoded.fill(0);
  expect(decoded).toStrictEqual({ kind: 'x', key: Uint8Array.of(1, 2), list: [[1], { a: null }] });
});

test('nesting is bounded', () => {
  expect(decodeHex(`a16161${'81'.repeat(15)}00`)).toBeDefined();
  expect(decodeHex(`a16161${'81'.repeat(16)}00`)).toBeUndefined();
  expect(decodeHex(`a16161${'81'.repeat(60_000)}00`)).toBeUndefined();
});

test.each([
  ['nothing', ''],
  ['a list', '80'],
  ['bytes behind the map', 'a000'],
  ['a key twice', 'a2616101616102'],
  ['a length that is not there', 'a161619affffffff'],
  ['an indefinite length', 'bfff'],
  ['a tag', 'a16161c101'],
])('refuses %s', (_, hex) => expect(decodeHex(hex)).toBeUndefined());

test('a key named __proto__ adds nothing to the message', () => {
  expect(decodeHex(`a169${Buffer.from('__proto__').toString('hex')}a1646b696e6401`)?.kind).toBeUndefined();
});
