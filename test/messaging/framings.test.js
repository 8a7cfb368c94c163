import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  FrameStreamDecoder,
  FrameStreamEncoder,
  lengthPrefixed,
  MessageStream,
  netconf,
} from '../../src/messaging/framings/index.js';
import { coded } from '../support/fixtures.js';

const FRAMINGS = {
  'length-prefixed': lengthPrefixed,
  'length-prefixed, 2 bytes little-endian': (options) =>
    lengthPrefixed({ ...options, prefixBytes: 2, littleEndian: true }),
  'Frame Streams': (options) => ({ encoder: new FrameStreamEncoder(), decoder: new FrameStreamDecoder(options) }),
  'end-of-message': netconf,
  chunked: (options) => netconf({ ...options, chunked: true, maxChunkBytes: 7 }),
};
const RUNS = { seed: 6242, numRuns: 200 };
const shown = (item) => (item.kind === 'data' ? item.payload.toString('latin1') : (item.error?.code ?? item.type));
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 30, size: 'max' });
const readSizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });

/** Every read is wiped afterwards, as a caller that reuses its buffer does. */
function decode(decoder, input, sizes = [Infinity]) {
  const bytes = Buffer.from(input);
  const items = [];
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const read = bytes.subarray(at, at + sizes[turn % sizes.length]);
    items.push(...decoder.push(read));
    at += read.fill(0xff).length;
  }
  return [...items, ...decoder.end()].map(shown);
}

describe.each(Object.entries(FRAMINGS))('%s', (_, create) => {
  test('any split gives the same messages, and one that is too long is skipped', () => {
    const messages = fc.array(textOf('a', '\n', '#', ']', '1', '\0').map((text) => `${text}]`));
    const property = fc.property(messages, readSizes, (texts, sizes) => {
      const { encoder, decoder } = create({ maxDataBytes: 20 });
      const bytes = Buffer.concat(texts.map((text) => encoder.encode(Buffer.from(text))));
      expect(decode(decoder, bytes, sizes)).toEqual(texts.map((text) => (text.length > 20 ? 'LIMIT_REACHED' : text)));
    });
    fc.assert(property, RUNS);
  });

  test('any split of broken input gives the same errors', () => {
    const noise = textOf('\n#', '\n##\n', '\n#1\na', '0', '3', '\n', ']]>', ']', '\0\0\0', '\x02');
    const property = fc.property(noise, readSizes, (text, sizes) => {
      const [whole, split] = [undefined, sizes].map((reads) =>
        decode(create({ maxDataBytes: 8 }).decoder, text, reads),
      );
      expect(split).toEqual(whole);
    });
    fc.assert(property, RUNS);
  });

  test('input that ends within a message is an error', () => {
    const bytes = create().encoder.encode(Buffer.from('a message'));
    for (let end = 1; end < bytes.length; end++) {
      expect(decode(create().decoder, bytes.subarray(0, end))).toEqual(['PROTOCOL_ERROR']);
    }
  });

  test('a message stream carries messages, and tells of skipped ones', async () => {
    const skipped = [];
    const onSkipped = ({ code }) => skipped.push(code);
    const messages = new MessageStream(new PassThrough(), create({ maxDataBytes: 5 }), { onSkipped });
    await messages.write('one', 'much too long', Buffer.from('two'));
    const [first, second, last] = await Promise.all([
      messages.read(),
      messages.read(),
      messages.read(),
      messages.end(),
    ]);
    expect([String(first), String(second), last, skipped]).toEqual(['one', 'two', undefined, ['LIMIT_REACHED']]);
  });
});

test('a length prefix has the width and order that was asked for', () => {
  const hexOf = (options, bytes) => lengthPrefixed(options).encoder.encode(Buffer.alloc(bytes, 0xaa)).toString('hex');
  expect([hexOf({}, 1), hexOf({ prefixBytes: 3, littleEndian: true }, 2)]).toEqual(['00000001aa', '020000aaaa']);
  expect(() => hexOf({ prefixBytes: 1 }, 256)).toThrow(coded('INVALID_ARGUMENT'));
  expect(decode(lengthPrefixed({ prefixBytes: 1 }).decoder, '\0\x01a\0')).toEqual(['', 'a', '']);
});

describe('RFC 6242', () => {
  test.each([
    ['\n#4\n<rpc\n#18\n message-id="102"\n\n##\n', '<rpc message-id="102"\n'],
    ['\n##\n', 'ZERO_CHUNKS'],
    ['\n#0\n', 'CHUNK_SIZE_INVALID'],
    ['\n#01\na\n##\n', 'CHUNK_SIZE_INVALID'],
    ['\n#\n', 'CHUNK_SIZE_INVALID'],
    ['\n#1x\n', 'CHUNK_SIZE_INVALID'],
    ['\n#12345678901', 'CHUNK_SIZE_TOO_LONG'],
    ['\n#4294967296\n', 'CHUNK_SIZE_TOO_LARGE'],
    ['\n#1\nab\n##\n\n#1\na\n##\n', 'PROTOCOL_ERROR'],
    ['\n#1\na\n##x', 'PROTOCOL_ERROR'],
  ])('%j gives %j', (input, expected) => {
    for (const sizes of [[Infinity], [1]])
      expect(decode(netconf({ chunked: true }).decoder, input, sizes)).toEqual([expected]);
  });

  test('the largest chunk is valid, and a lower limit holds', () => {
    expect(netconf({ chunked: true }).decoder.push(Buffer.from('\n#4294967295\n'))).toMatchObject([{ fatal: false }]);
    expect(decode(netconf({ chunked: true, maxChunkBytes: 3 }).decoder, '\n#4\n')).toEqual(['CHUNK_SIZE_TOO_LARGE']);
  });

  test('the encoder refuses what could not be read back', () => {
    for (const [chunked, text] of [
      [false, 'a]]>]]>b'],
      [false, 'a]]>'],
      [true, ''],
    ]) {
      expect(() => netconf({ chunked }).encoder.encode(Buffer.from(text))).toThrow(coded('INVALID_ARGUMENT'));
    }
  });

  test('the switch to chunks works wherever the read with the hello ends', async () => {
    const input = '<hello/>]]>]]>\n#8\na]]>]]>b\n##\n\n#1\nc\n##\n';
    for (let cut = 1; cut <= input.length; cut++) {
      const [stream, framing] = [new PassThrough({ objectMode: true }), netconf()];
      const messages = new MessageStream(stream, framing);
      for (const read of [input.slice(0, cut), input.slice(cut)]) stream.write(Buffer.from(read));
      const hello = await messages.read();
      framing.useChunks();
      expect([hello, await messages.read(), await messages.read()].map(String)).toEqual(['<hello/>', 'a]]>]]>b', 'c']);
    }
  });

  test('a broken framing destroys the stream', async () => {
    const stream = new PassThrough().end('\n##\n');
    await expect(new MessageStream(stream, netconf({ chunked: true })).read()).rejects.toEqual(coded('ZERO_CHUNKS'));
    expect(stream.destroyed).toBe(true);
  });
});
