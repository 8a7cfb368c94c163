// One node of the soak. Both ends of a stream write seeded bytes, check the other's, and report how it went.
import { readdirSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { createNode } from '../../dist/src/index.js';
import { seeded } from '../support/seeded.js';
import { SOAK } from './limits.js';

function contentOf(label) {
  const random = seeded(label);
  return random(random.below(SOAK.maxStreamBytes));
}

async function write(stream, label) {
  const pace = seeded(`pace of ${label}`);
  for (let rest = contentOf(label); rest.length > 0 && !stream.destroyed; ) {
    const length = 1 + pace.below(SOAK.maxChunkBytes);
    stream.write(rest.subarray(0, length));
    rest = rest.subarray(length);
    await sleep(pace.below(SOAK.maxChunkPauseMs));
  }
  stream.end();
}

async function exchange(stream, id, side) {
  const expected = contentOf(`${id} from ${side === 'caller' ? 'service' : 'caller'}`);
  let bytes = 0;
  const wrong = (problem) => process.send({ kind: 'wrong', problem: `stream ${id} at the ${side}: ${problem}` });
  stream.on('data', (chunk) => {
    if (!chunk.equals(expected.subarray(bytes, bytes + chunk.length))) wrong(`wrong bytes after ${bytes}`);
    bytes += chunk.length;
  });
  stream.on('end', () => bytes < expected.length && wrong(`ended at ${bytes} of ${expected.length} with no error`));
  void write(stream, `${id} from ${side}`);
  await finished(stream);
  return bytes;
}

function report(id, side, outcome) {
  outcome.then(
    (bytes) => process.send({ kind: 'outcome', id, side, bytes }),
    ({ name, code, message }) => process.send({ kind: 'outcome', id, side, error: { name, code, message } }),
  );
}

process.on('disconnect', () => process.exit());
const node = await createNode({
  ...JSON.parse(process.argv[2]),
  listen: ['tcp://127.0.0.1:0', 'udp://127.0.0.1:0'],
  // A punched link would go around the proxies.
  holePunching: false,
});
await node.listen('soak', { allow: ['anyone'], authenticate: (token) => ({ id: Number(token) }) }, (stream) => {
  process.send({ kind: 'accepted', id: stream.auth.id });
  report(stream.auth.id, 'service', exchange(stream, stream.auth.id, 'service'));
});

process.on('message', ({ kind, id, address, share }) => {
  if (kind === 'dial') {
    const dialled = node.dial(`[${address}]:soak`, { token: String(id), timeoutMs: SOAK.dialTimeoutMs });
    const outcome = dialled.then((stream) => exchange(stream, id, 'caller'));
    return report(id, 'caller', outcome);
  }
  globalThis.gc();
  const heapBytes = process.memoryUsage().heapUsed;
  process.send({ kind: 'sample', share, heapBytes, descriptors: readdirSync('/dev/fd').length });
});
const ports = node.listenUrls.map((url) => [url.slice(0, 3), Number(new URL(url).port)]);
process.send({ kind: 'ready', address: node.address, ports: Object.fromEntries(ports) });
