const EDGE_BYTES = [0, 1, 2, 0x1f, 0x3f, 0x40, 0x7f, 0x80, 0x9f, 0xbf, 0xc0, 0xfe, 0xff];
const WORDS = [
  ...'[]{}:/?&=%#@*!|>-.,"\'\\\n\t \0\u00a0\u0130\u202e\ud800',
  ...[
    '://',
    '::',
    '%25',
    '%zz',
    '__proto__',
    'constructor',
    '<<: ',
    '&a ',
    '*a',
    '!!binary ',
    '65536',
    '1e999',
    'xn--',
  ],
];
const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)]);
const ODD_VALUES = [
  ...[null, true, false, 0, 1, -1, 0.5, 255, 65_535, 65_536, 2 ** 31, 2 ** 32, 2 ** 53 - 1, 1e300],
  ...['', 'x'.repeat(300), '__proto__', 'constructor', '\u001b[2J', [], {}, [[]], [null], nested(20)],
  // Neither can be turned into text.
  ...[{ toString: 1, valueOf: 1 }, [{ toString: 1, valueOf: 1 }]],
  ...[0, 16, 32].map((length) => new Uint8Array(length)),
];

/** A copy of `sample` after a few random edits. */
export function mutateBytes(sample, random) {
  let bytes = Buffer.from(sample);
  do {
    const at = random.below(bytes.length + 1);
    const end = Math.min(bytes.length, at + 1 + random.below(16));
    const replace = (to, ...parts) => Buffer.concat([bytes.subarray(0, at), ...parts, bytes.subarray(to)]);
    bytes = random.pick([
      () => replace(at + 1, Buffer.of(bytes[at] ^ (1 << random.below(8)))),
      () => replace(at + 1, Buffer.of(bytes[at] + random.pick([-1, 1]))),
      () => replace(at + 1, Buffer.of(random.pick(EDGE_BYTES))),
      () => replace(end, Buffer.alloc(end - at, random.pick([0, 0xff]))),
      () => replace(end, random(end - at)),
      () => replace(end),
      () => replace(bytes.length),
      () => replace(at, Buffer.from(random.pick(WORDS))),
      () => replace(at, ...Array(1 + random.below(random.pick([2, 64]))).fill(bytes.subarray(at, end))),
    ])();
  } while (random.below(2) === 0);
  return bytes;
}

/** A copy of a decoded value with one part changed, so that it still decodes and reaches the checks behind. */
export function mutateValue(value, random) {
  const isLeaf = typeof value !== 'object' || value === null || value instanceof Uint8Array;
  const keys = isLeaf ? [] : Object.keys(value);
  if (keys.length > 0 && random.below(8) > 0) {
    const copy = Array.isArray(value) ? [...value] : { ...value };
    const key = random.pick(keys);
    if (random.below(8) > 0) copy[key] = mutateValue(value[key], random);
    else if (Array.isArray(copy)) copy.push(...Array(random.pick([1, 40])).fill(copy[key]));
    else delete copy[key];
    return copy;
  }
  if (random.below(2) === 0) {
    if (value instanceof Uint8Array) return mutateBytes(value, random);
    if (typeof value === 'string') return String(mutateBytes(value, random));
    if (typeof value === 'number') return value + random.pick([-1, 1]);
  }
  return random.pick(ODD_VALUES);
}

/** The bytes in random pieces, as a socket might deliver them. */
export function* piecesOf(bytes, random) {
  for (let at = 0; at < bytes.length; ) {
    const end = at + 1 + random.below(random.pick([3, bytes.length]));
    yield bytes.subarray(at, end);
    at = end;
  }
}
