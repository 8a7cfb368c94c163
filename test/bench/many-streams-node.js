// One end of the streams benchmark. Run with --expose-gc; given a URL, it is the one that dials.
import { once } from 'node:events';
import { createNode } from '../../dist/src/index.js';

const [count, url] = [Number(process.argv[2]), process.argv[3]];
const settings = { streams: { maxPerNode: count } };
const node = await createNode(
  url ? { ...settings, peers: [url] } : { ...settings, name: 'z', listen: ['127.0.0.1:0'] },
);

function heapBytes() {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const before = heapBytes();
let open = 0;
const closed = () => open--;
const counted = (stream) => {
  open++;
  return stream.on('close', closed);
};

function echo(chunk) {
  this.write(chunk);
}

if (url) {
  let started = 0;
  const worker = async () => {
    while (started < count) {
      const message = `message ${started++}`;
      const stream = counted(await node.dial('z:echo', { timeoutMs: 120_000 }));
      stream.write(message);
      let echoed = '';
      while (echoed.length < message.length) echoed += stream.read() ?? (await once(stream, 'readable')).join('');
      if (echoed !== message) throw new Error('A stream echoed the wrong message.');
    }
  };
  await Promise.all(Array.from({ length: 500 }, worker));
} else {
  await node.listen('echo', { allow: ['anyone'] }, (stream) => counted(stream).on('data', echo));
  console.log(`at ${node.listenUrls[0]}`);
  await once(process.stdin, 'data');
}
console.log(`${open} open, ${Math.round((heapBytes() - before) / count)} bytes each`);
