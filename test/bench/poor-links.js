import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../support/until.js';
import * as contenders from './contenders.js';
import { iperf, pings, takingTurns } from './measures.js';
import { compare, report } from './report.js';

/** a and b, joined through a host that delays each direction. It uses wirefilter, since not every kernel has netem. */
async function delayedPair(lab, delayMs) {
  const [a, wire, b] = lab.hosts('a', 'wire', 'b');
  for (const [index, host] of [a, b].entries()) {
    const [device, tap, bridge] = [`to-${host.name}`, `tap-${host.name}`, `bridge-${host.name}`];
    host.ip('link', 'add', 'wire', 'type', 'veth', 'peer', device, 'netns', wire.namespace);
    host.ip('address', 'add', `10.99.0.${index + 1}/24`, 'dev', 'wire');
    // Packets must be lost one by one, not in the batches that offloading makes of them.
    host.ip('link', 'set', 'wire', 'up', 'gso_max_segs', '1');
    wire.ip('link', 'add', bridge, 'up', 'type', 'bridge');
    wire.ip('tuntap', 'add', tap, 'mode', 'tap');
    for (const port of [device, tap]) wire.ip('link', 'set', port, 'up', 'master', bridge);
  }
  const socket = join(lab.folder(), 'switch');
  wire.start(['vde_switch', '--hub', '--tap', 'tap-a', '--sock', socket]);
  await until(() => existsSync(join(socket, 'ctl')));
  wire.start(['wirefilter', '-v', `${socket}:tap://tap-b`, '-d', delayMs]);
  await a.reaches('10.99.0.2');
  return { wire, line: [{ host: a }, { host: b, previous: '10.99.0.1' }] };
}

/** 10 Mbit/s with 20 ms of delay, saturated by one TCP stream over TUN. */
export async function shaped(lab) {
  for (const scheme of ['tcp', 'udp']) {
    const { wire, line } = await delayedPair(lab, 10);
    for (const device of ['to-a', 'to-b'])
      await wire.must([
        'tc',
        'qdisc',
        'add',
        'dev',
        device,
        'root',
        'tbf',
        'rate',
        '10mbit',
        'burst',
        '15k',
        'latency',
        '50ms',
      ]);
    const { address, nodes } = await contenders.meshnode(line, { scheme });
    await line[0].host.reaches(address);
    const [end, rtts] = await Promise.all([iperf(line, address, '--time', 16), pings(line, address, 150, 0.1)]);
    const use = end.sum_received.bits_per_second / 10e6;
    const p95 = rtts[Math.floor(0.95 * rtts.length)];
    const deaths = nodes.filter(({ program }) => program.stderr.includes('link down')).length;
    const figures = `ping p95 ${p95} ms (${150 - rtts.length} of 150 lost) at ${Math.round(100 * use)}% use, ${deaths} link deaths; target under 100 ms at 80%`;
    report(`a saturated 10 Mbit/s link over ${scheme}://`, figures, p95 < 100 && use >= 0.8 && deaths === 0);
    await lab.close();
  }
}

/** A round trip of 100 ms, and 1% loss each way. */
export async function lossy(lab) {
  const { line } = await delayedPair(lab, 50);
  const rule =
    'table ip loss { chain in { type filter hook prerouting priority 0; iifname "wire" numgen random mod 100 < 1 drop; }; }';
  for (const { host } of line) await host.must(['nft', '-f', '-'], { input: rule });
  const { address } = await contenders.meshnode(line, { scheme: 'udp', forward: true });
  await line[0].host.reaches(address);
  const measure = async (to) =>
    (await iperf(line, to, '--time', 8, '--congestion', 'cubic')).sum_received.bits_per_second / 1e6;
  const mbits = await takingTurns({ stream: '127.0.0.1', 'TCP CUBIC': '10.99.0.2' }, measure, 3);
  compare('a stream over udp:// at 100 ms and 1% loss, Mbit/s', mbits, 'stream', 'TCP CUBIC', { least: 1 });
  await lab.close();
}
