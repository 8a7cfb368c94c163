import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Address } from '../../src/identity/address.js';
import { expectDownload, serveDownloads } from '../support/download.js';
import { labFor } from '../support/fixtures.js';
import { until } from '../support/until.js';

/** a - b - c, each started with --tun. c lets a use ports 5201 and 8080. */
async function line(lab, { query = '', config, env } = {}) {
  const [a, b, c] = lab.hosts('a', 'b', 'c');
  const [ab, bc] = [lab.cable(a, b), lab.cable(b, c)];
  const nodes = { b: await b.startNode({ flags: ['--tun'] }) };
  nodes.a = await a.startNode({ flags: ['--tun', '--peer', ab.b + query], config, env });
  const firewall = [5201, 8080].map((port) => ({ protocol: 'any', port, allow: ['friends'] }));
  nodes.c = await c.startNode({
    flags: ['--tun', '--peer', bc.b],
    config: { ...config, friends: { a: nodes.a.address }, firewall },
  });
  await a.reaches(nodes.c.address);
  return { a, b, c, nodes, underlay: ab, target: nodes.c.address };
}

test('ping, iperf3 and a 1 GB download cross a relay, offloaded, on a route of two labels', async ({ skip }) => {
  const { a, c, nodes, target } = await line(labFor(skip, 'ping', 'iperf3', 'curl', 'openssl'));
  expect(await a.must(['ping', '-c', '5', '-i', '0.01', '-s', '9000', target])).toMatch(/5 received/);
  const labelAt = async (node, name) => (await node.show('labels')).find((entry) => entry.name === name).label;
  const labels = [await labelAt(nodes.a, 'b'), await labelAt(nodes.b, 'c')];
  expect((await nodes.a.cli('routes')).stdout).toMatch(new RegExp(`c +${target} +2 +\\d+ +${labels} +b > c`));

  for (const flags of [[], ['--reverse'], ['--udp', '--bitrate', '20M']]) {
    const server = await c.serveIperf();
    expect(
      (await a.iperf(target, '--bytes', flags[0] === '--udp' ? '1M' : '50M', ...flags)).end.sum_received.bytes,
    ).toBeGreaterThan(500_000);
    await server.exited;
  }
  await expectDownload(a, await serveDownloads(c, '::', 8080), `http://[${target}]:8080`, 1e9);
  const { rx } = JSON.parse(a.ip('-json', '-stats', 'link', 'show', 'mesh0'))[0].stats64;
  expect(rx.bytes / rx.packets).toBeGreaterThan(4 * 1280);
});

test('a port with no rule does not answer, nor an open one to a node that is not allowed', async ({ skip }) => {
  const { a, b, c, nodes, target } = await line(labFor(skip, 'ping', 'curl'));
  await Promise.all([8080, 8081].map((port) => serveDownloads(c, '::', port)));
  await b.reaches(target);
  const curl = async (host, port, seconds) =>
    (await host.run(['curl', '-sg', '--noproxy', '*', '-m', seconds, `http://[${target}]:${port}/1`])).code;
  const TIMED_OUT = 28;
  const results = [curl(a, 8080, 30), curl(c, 8081, 30), curl(a, 8081, 1), curl(a, 9, 1), curl(b, 8080, 1)];
  expect(await Promise.all(results)).toEqual([0, 0, TIMED_OUT, TIMED_OUT, TIMED_OUT]);
  expect((await nodes.c.show('status')).drops.firewall).toBeGreaterThanOrEqual(3);
});

test('a capture of the links shows no payload, name, key or mesh address', async ({ skip }) => {
  const lab = labFor(skip, 'ping', 'tcpdump');
  const [a, b, c] = lab.hosts('a', 'b', 'c');
  const [ab, bc] = [lab.cable(a, b), lab.cable(b, c)];
  const capture = async (host, device) => {
    const path = join(lab.folder(), 'capture');
    await host
      .start(['tcpdump', '-Z', 'root', '--immediate-mode', '-U', '-i', device, '-w', path])
      .prints(/listening on/);
    return () => readFileSync(path);
  };
  const links = [await capture(b, 'to-a'), await capture(b, 'to-c')];
  await b.startNode();
  const first = await a.startNode({ flags: ['--tun', '--peer', ab.b, '--name', 'telltale-name'] });
  const last = await c.startNode({ flags: ['--tun', '--peer', bc.b] });
  await a.reaches(last.address);
  const inside = await capture(c, 'mesh0');
  await a.must([
    'ping',
    '-c',
    '50',
    '-i',
    '0.01',
    '-s',
    '1000',
    '-p',
    Buffer.from('telltale').toString('hex'),
    last.address,
  ]);
  await until(() => [inside, ...links].every((read) => read().length > 100_000));

  const secrets = [
    'telltale',
    Address.parse(first.address).bytes,
    Buffer.from((await first.show('status')).publicKey, 'hex'),
  ];
  const shown = (read) => secrets.map((secret) => read().includes(secret));
  expect(shown(inside)).toEqual([true, true, false]);
  expect(links.map(shown)).toEqual(links.map(() => [false, false, false]));
});

test('the kernel takes the ICMPv6 errors, and pieces cut for a narrow path, also on the portable back end', async ({
  skip,
}) => {
  const settings = { query: '?maxFrame=4096', config: { tun: { mtu: 9000 } }, env: { MESHNODE_CRYPTO: 'portable' } };
  const { a, c, target } = await line(labFor(skip, 'ping', 'curl', 'openssl'), settings);
  expect((await a.run(['ping', '-c', '1', 'fd6d::404'])).stdout).toMatch(/Destination unreachable: No route/);
  expect((await a.run(['ping', '-c', '1', '-M', 'do', '-s', '8000', target])).stdout).toMatch(
    /Packet too big: mtu=4022/,
  );
  await expectDownload(a, await serveDownloads(c, '::', 8080), `http://[${target}]:8080`, 20e6);
});

test('a link-local peer is dialled through its interface', async ({ skip }) => {
  const lab = labFor(skip);
  const [a, b] = lab.hosts('a', 'b');
  lab.cable(a, b);
  a.ip('address', 'add', 'fe80::a/64', 'dev', 'to-b', 'nodad');
  b.ip('address', 'add', 'fe80::b/64', 'dev', 'to-a', 'nodad');
  await b.startNode();
  const node = await a.startNode({ flags: ['--peer', '[fe80::b%to-b]'] });
  expect((await node.cli('ping', 'b', '-c', '1', '-W', '20')).code).toBe(0);
});

test('a burst of small datagrams arrives as it was sent', async ({ skip }) => {
  const { a, c, target } = await line(labFor(skip, 'ping'));
  const texts = Array.from({ length: 150 }, (_, index) => `${index}`.padEnd(40, '.'));
  const script = (code) => [process.execPath, '--eval', code];
  const server = c.start(
    script(`dgram.createSocket('udp6', (text) => console.log('' + text)).bind(8080, () => console.log('up'))`),
  );
  await server.prints(/up/);
  await a.must(
    script(`const socket = dgram.createSocket('udp6');
      socket.connect(8080, '${target}', () => {
        for (const text of ${JSON.stringify(texts)}) socket.send(text);
        socket.send('end', () => socket.close());
      });`),
  );
  await server.prints(/end/);
  expect(server.stdout.trim().split('\n')).toEqual(['up', ...texts, 'end']);
});
