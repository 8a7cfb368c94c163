import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameBuilder, MessageType } from '../../src/frame/index.js';
import { RECORD_MARGINS, RecordReader, RecordWriter } from '../../src/link/record.js';
import { coded, crypto, identityOf } from '../support/fixtures.js';

const key = Buffer.alloc(32, 3);
const frames = new FrameBuilder(RECORD_MARGINS);
const { address } = identityOf('alpha');
const build = (fields) =>
  frames.build({ source: address, destination: address, message: Buffer.from('the message'), ...fields });

function read(chunks) {
  const contents = [];
  const reader = new RecordReader(crypto, key, frames, (content) => contents.push(content.bytes.toString('hex')));
  for (const chunk of chunks) reader.push(chunk);
  return contents;
}

test('any split of the bytes gives the same frames, each once', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.constantFrom(1, 8), fc.nat(3000))), fc.array(fc.nat(9000)), (shapes, cuts) => {
      const writer = new RecordWriter(crypto, key);
      const sent = shapes.map(([type, length]) => build({ type, message: Buffer.alloc(length, length) }));
      const expected = sent.map((frame) => frame.bytes.toString('hex'));
      const wire = Buffer.concat(sent.map((frame) => writer.sealFrame(frame)));
      const chunks = [0, ...cuts.sort((a, b) => a - b)].map((at, index) => wire.subarray(at, cuts[index]));
      expect(read([...chunks, wire])).toEqual(expected);
    }),
  );
});

test('only a message that is encrypted end to end passes as it is', () => {
  const shows = (fields) => {
    const record = Buffer.from(new RecordWriter(crypto, key).sealFrame(build(fields)));
    return [record.includes(address.bytes), record.includes('the message')];
  };
  expect(shows({ type: MessageType.NetworkTraffic })).toEqual([false, true]);
  expect(shows({ type: MessageType.RouterPing })).toEqual([false, false]);
  expect(shows({ type: MessageType.NetworkTraffic, appendix: Buffer.from('x') })).toEqual([false, false]);
});

test('a change to lengths, counter, header or labels is noticed', () => {
  const record = new RecordWriter(crypto, key).sealFrame(build({ type: 8, switchBlock: Uint8Array.of(1, 0) }));
  for (let at = 0; at < 12 + 53; at++) {
    const altered = Buffer.concat([record], 2000).fill(record[at] ^ 1, at, at + 1);
    expect(() => read([altered])).toThrow(coded('LINK_LOST'));
  }
});
