import { expect, test } from 'vitest';
import { expectDownload, serveDownloads } from '../support/download.js';
import { labFor } from '../support/fixtures.js';
import { until } from '../support/until.js';

test("a service's port answers on the mesh address under its allow list, and nothing else does", async ({ skip }) => {
  const lab = labFor(skip, 'ping', 'curl', 'openssl');
  const [a, b, z] = lab.hosts('a', 'b', 'z');
  const peers = [lab.cable(z, a).a, lab.cable(z, b).b];
  const [allowed] = await Promise.all([a, b].map((host) => host.startNode({ flags: ['--tun'] })));
  const [hidden, wide] = await Promise.all([
    serveDownloads(z, '127.0.0.1', 8080),
    serveDownloads(z, '::', 8081),
    serveDownloads(z, '::', 8082),
  ]);
  const allow = [allowed.address];
  const services = {
    web: { target: '127.0.0.1:8080', port: 80, allow },
    wide: { target: '127.0.0.1:8081', port: 8081, allow },
    clash: { target: '127.0.0.1:8080', port: 8082, allow },
  };
  const node = await z.startNode({ config: { tun: true, peers, services, admin: '[::]:6375' } });
  for (const host of [a, b]) await host.reaches(node.address);
  await expectDownload(a, hidden, `http://[${node.address}]`, 20e6);
  await expectDownload(a, wide, `http://[${node.address}]:8081`, 1000);
  expect((await node.show('status')).warnings.map(({ code }) => code)).toContain('PORT_TAKEN');

  const curl = async (host, port) =>
    (await host.run(['curl', '-sg', '--noproxy', '*', '-m', '1', `http://[${node.address}]:${port}/1`])).code;
  expect(await Promise.all([curl(b, 80), curl(b, 8081), curl(a, 8082), curl(a, 6375)])).toEqual([28, 28, 28, 28]);
});

test("a service's port takes no mesh source address that comes from the LAN", async ({ skip }) => {
  const lab = labFor(skip, 'ping');
  const [a, lan, z] = lab.hosts('a', 'lan', 'z');
  const peers = [lab.cable(z, a).a];
  lab.cable(z, lan);
  const allowed = await a.startNode({ flags: ['--tun'] });
  const script = (code) => [process.execPath, '--eval', code];
  const target = z.start(
    script(`dgram.createSocket('udp4', (text) => console.log('' + text)).bind(5000, () => console.log('up'))`),
  );
  await target.prints(/up/);
  const services = { notes: { target: 'udp://127.0.0.1:5000', port: 53, allow: [allowed.address] } };
  const node = await z.startNode({ config: { tun: true, peers, services } });
  await a.reaches(node.address);

  z.ip('address', 'add', 'fd00::1/64', 'dev', 'to-lan', 'nodad');
  for (const address of ['fd00::2/64', allowed.address]) lan.ip('address', 'add', address, 'dev', 'to-z', 'nodad');
  lan.ip('route', 'add', node.address, 'via', 'fd00::1');
  await lan.reaches('fd00::1');
  const send = (host, text) =>
    host.must(
      script(`const socket = dgram.createSocket('udp6').bind(4000, '${allowed.address}');
        socket.send('${text}', 53, '${node.address}', () => socket.close());`),
    );
  await send(lan, 'forged');
  await send(a, 'real');
  await until(() => target.stdout.includes('real'));
  expect(target.stdout).not.toContain('forged');
});
