import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MeshNode } from '../../src/node/mesh-node.js';
import type { PlannedNode, ServiceName } from './layout.js';
import { DEMO } from './limits.js';

type Role = (stream: Duplex) => void;

/** Writes in slow waves, each stream to its own beat, so that the charts have something to show. */
const talk: Role = (stream) => {
  const periodMs = 15_000 + 30_000 * Math.random();
  const phase = Math.random();
  const timer = setInterval(() => {
    // While a route moves, what is not sent is left out rather than piled up.
    if (!stream.writable || stream.writableNeedDrain) return;
    const wave = Math.sin(2 * Math.PI * (phase + performance.now() / periodMs));
    const share = 0.8 + 0.6 * wave + 0.4 * Math.random();
    stream.write(Buffer.alloc(Math.round((share * DEMO.bytesPerSecond * DEMO.tickMs) / 1000), '~'));
  }, DEMO.tickMs);
  stream.once('close', () => clearInterval(timer));
  drain(stream);
};

const drain: Role = (stream) => void stream.once('end', () => stream.end()).resume();

const ROLES: Record<ServiceName, { provider: Role; caller: Role }> = {
  echo: { provider: (stream) => void stream.pipe(stream), caller: talk },
  radio: { provider: talk, caller: drain },
  backup: { provider: drain, caller: talk },
};

/** Nodes are taken down on purpose here, so a stream that breaks is no news. */
const quiet = (stream: Duplex) => stream.on('error', () => {});

/** Offers the node's services and keeps its calls going, until it closes. */
export async function startTraffic(node: MeshNode, { offers, calls }: PlannedNode): Promise<void> {
  const closed = new AbortController();
  node.once('close', () => closed.abort());
  // "Anyone" is those with the network's secret.
  for (const service of offers)
    await node.listen(service, { allow: ['anyone'] }, (stream) => ROLES[service].provider(quiet(stream)));
  for (const { name, service } of calls)
    void keepCalling(node, `${name}:${service}`, ROLES[service].caller, closed.signal);
}

async function keepCalling(node: MeshNode, target: string, role: Role, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const stream = await node.dial(target).catch(() => undefined);
    if (stream) await new Promise((resolve) => role(quiet(stream).once('close', resolve)));
    await sleep(DEMO.redialMs, undefined, { signal }).catch(() => {});
  }
}
