import * as contenders from './contenders.js';
import { reportRatio } from './report.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);
const SECONDS = 4;
const TARGETS = { meshnode: ['one TCP stream over TUN', 1.5], forward: ['one TCP stream through a forward', 1] };

function lineOf(lab, names) {
  const hosts = lab.hosts(...names);
  return hosts.map((host, index) => ({
    host,
    previous: index > 0 && lab.cable(hosts[index - 1], host)[names[index - 1]],
  }));
}

async function measure(lab, names) {
  const line = lineOf(lab, names);
  const [first, last] = [line[0].host, line.at(-1).host];
  const address = { meshnode: await contenders.meshnode(line), yggdrasil: await contenders.yggdrasil(line) };
  address.forward = '127.0.0.1';
  const rates = { meshnode: [], forward: [], yggdrasil: [] };
  for (const name of Object.keys(rates)) await first.reaches(address[name]);
  // They take turns, so that a slow minute on the machine hits them alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const name of Object.keys(rates)) {
      const server = await last.serveIperf();
      const { end } = await first.iperf(address[name], '--time', SECONDS, '--omit', 1);
      rates[name].push(end.sum_received.bits_per_second / 1e9);
      await server.exited;
    }
  }
  await lab.close();
  return rates;
}

/** One iperf3 stream between namespaces, beside Yggdrasil in the same ones. */
export async function throughput(lab) {
  for (const [shape, names] of Object.entries({ direct: ['a', 'b'], relayed: ['a', 'b', 'c'] })) {
    const rates = await measure(lab, names);
    for (const [name, [work, target]] of Object.entries(TARGETS)) {
      reportRatio(`${work}, ${shape}, against Yggdrasil`, rates[name], rates.yggdrasil, target);
    }
  }
}
