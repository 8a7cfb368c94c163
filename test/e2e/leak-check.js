// Run with --expose-gc. Prints descriptors and heap before and after 10,000 connections that end in every way.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { createNode } from '../../dist/src/index.js';
import { closed } from '../support/transfer.js';
import { until } from '../support/until.js';

let targetSockets = 0;
const target = createServer({ allowHalfOpen: true }, (socket) => {
  targetSockets++;
  socket
    .on('error', () => {})
    .on('close', () => targetSockets--)
    .pipe(socket);
}).listen(0, '127.0.0.1');
await once(target, 'listening');
const url = `tcp://127.0.0.1:${target.address().port}`;
const services = {
  echo: { target: url, allow: ['anyone'] },
  shut: { target: url, allow: [] },
  down: { target: 'unix:///nonexistent', allow: ['anyone'] },
};
const z = await createNode({ name: 'z', listen: ['127.0.0.1:0'], services });
const a = await createNode({
  peers: z.listenUrls,
  forwards: Object.keys(services).map((name) => ({ listen: '0', to: `z:${name}` })),
});
const [echo, shut, down] = a.forwards().map(
  ({ listen }) =>
    () =>
      connect(new URL(listen).port, '127.0.0.1')
        .on('error', () => {})
        .resume(),
);

const WAYS = [
  () => closed(echo().end('opened')),
  () => closed(shut()),
  () => closed(down()),
  async () => {
    const socket = echo();
    socket.write('aborted');
    await once(socket, 'data');
    await closed(socket.resetAndDestroy());
  },
  async () => {
    const abort = new AbortController();
    setImmediate(() => abort.abort());
    await a.dial('z:echo', { signal: abort.signal }).then(closed, () => {});
  },
];

async function after(connections) {
  const worker = async () => {
    for (let count = 0; count < connections / 20; count++) await WAYS[count % WAYS.length]();
  };
  await Promise.all(Array.from({ length: 20 }, worker));
  await a.ping('z');
  await until(() => targetSockets + a.connections().length + z.connections().length === 0);
  await a.ping('z');
  globalThis.gc();
  return { descriptors: readdirSync('/dev/fd').length, heapBytes: process.memoryUsage().heapUsed };
}

// The first round loads and compiles what is needed.
console.log(JSON.stringify([await after(5000), await after(10_000)]));
await Promise.all([a.close(), z.close(), target.close()]);
