import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveDownloads } from '../support/download.js';
import { labFor } from '../support/fixtures.js';
import { ROOT } from '../support/programs.js';
import { until } from '../support/until.js';

test('curl reaches through SOCKS5 a server that only the exits can, two exits add up, and one may die', async ({
  skip,
}) => {
  const lab = labFor(skip, 'curl', 'tc');
  const [a, e1, e2, server] = lab.hosts('a', 'e1', 'e2', 'server');
  server.ip('address', 'add', '10.98.0.1/32', 'dev', 'lo');
  await serveDownloads(server, '10.98.0.1', 80);
  const peers = [e1, e2].map((exit) => {
    exit.ip('route', 'add', '10.98.0.1', 'via', lab.cable(exit, server).server);
    return lab.cable(a, exit)[exit.name];
  });
  // The rate is the shaper's, far below what the machine can do.
  for (const name of ['e1', 'e2'])
    await server.must([
      'tc',
      'qdisc',
      'add',
      'dev',
      `to-${name}`,
      'root',
      'tbf',
      'rate',
      '16mbit',
      'burst',
      '20k',
      'latency',
      '500ms',
    ]);
  const exits = await Promise.all(
    [e1, e2].map((exit) => exit.startNode({ config: { exit: { allow: ['anyone'], to: ['10.98.0.1'] } } })),
  );
  const node = await a.startNode({ config: { peers, socks: { exits: ['e1', 'e2'] } } });
  await until(async () => (await node.show('exits')).every(({ state }) => state === 'up'));

  const curl = (url, ...flags) =>
    a.run([
      'curl',
      '-sS',
      '-o',
      '/dev/null',
      '-w',
      '%{time_total}',
      '--noproxy',
      '',
      '-x',
      'socks5h://127.0.0.1:1080',
      ...flags,
      url,
    ]);
  /** Four downloads at once, by curl's own clock. */
  const secondsFor = async (bytes) => {
    const results = await Promise.all([1, 2, 3, 4].map(() => curl(`http://10.98.0.1/${bytes}`)));
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0, 0]);
    return Math.max(...results.map(({ stdout }) => Number(stdout)));
  };
  expect((await curl('http://10.98.0.1/1', '-x', '')).code).toBe(7);
  expect((await curl(`http://${peers[0]}:6374/`)).stderr).toMatch(/\(2\)/);
  expect((await node.cli('exits')).stdout).toMatch(/is outside exit.to/);

  const withTwo = secondsFor(4e6);
  const listed = async (at) =>
    (await at.show('connections')).filter(
      ({ target, rxBytesPerSecond: rx, txBytesPerSecond: tx }) => target === '10.98.0.1:80' && rx + tx > 1e5,
    );
  await until(async () => (await listed(node)).length > 0);
  await until(async () => (await listed(exits[0])).length > 0);
  const rateOfTwo = 4e6 / (await withTwo);
  await exits[0].program.stop('SIGKILL');
  const ratio = rateOfTwo / (2e6 / (await secondsFor(2e6)));
  console.log(`two exits against one: ${ratio.toFixed(2)}`);
  expect(ratio).toBeGreaterThanOrEqual(1.8);

  await exits[1].program.stop('SIGKILL');
  expect((await curl('http://10.98.0.1/1')).stderr).toMatch(/\(3\)/);
});

test('curl, a WebSocket client and openssl reach a service behind NAT by all three tunnels, also after a restart', async ({
  skip,
}) => {
  const lab = labFor(skip, 'curl', 'openssl', 'nft');
  const [home, nat, gw, visitor] = lab.hosts('home', 'nat', 'gw', 'visitor');
  home.ip('route', 'add', 'default', 'via', lab.cable(home, nat).nat);
  const [inner, outer] = [lab.cable(nat, gw), lab.cable(gw, visitor)];
  await nat.must(['sh', '-c', 'echo 1 > /proc/sys/net/ipv4/ip_forward']);
  await nat.must(['nft', '-f', '-'], {
    input: 'table ip home { chain out { type nat hook postrouting priority 100; masquerade; }; }',
  });
  const [key, cert] = ['key', 'cert'].map((name) => join(lab.folder(), name));
  await lab.run([
    'openssl',
    'req',
    '-x509',
    '-newkey',
    'ed25519',
    '-nodes',
    '-subj',
    '/CN=app.test',
    '-keyout',
    key,
    '-out',
    cert,
  ]);
  await home.start([process.execPath, join(ROOT, 'test/lab/tunnel-service.js'), key, cert]).prints(/listening/);

  const config = {
    gateway: { allow: ['anyone'], host: outer.gw, ports: '20000-20100', http: '0.0.0.0:80', tls: '0.0.0.0:443' },
  };
  const gateway = await gw.startNode({ config });
  const tunnels = [{ via: 'gw', protocol: 'tls', hostname: 'app.test', target: '8443' }];
  const node = await home.startNode({ config: { peers: [inner.gw], tunnels } });
  expect((await node.cli('tunnel', 'add', 'gw', '8080')).stdout).toContain(`tcp://${outer.gw}:20000 leads to`);
  expect((await node.cli('tunnel', 'add', 'gw', '8080', '--http', 'app.test', '--auth', 'me:pw')).stdout).toContain(
    'http://app.test leads to',
  );

  const webSocket = `import WebSocket from 'ws';
    const socket = new WebSocket('ws://${outer.gw}', { auth: 'me:pw', headers: { host: 'app.test' } });
    socket.on('open', () => socket.send('hi')).on('message', (text) => (console.log(String(text)), socket.close()));`;
  const visits = () =>
    Promise.all([
      visitor.must(['curl', '-sS', '--noproxy', '*', `${outer.gw}:20000`]),
      visitor.must([
        'curl',
        '-sS',
        '--noproxy',
        '*',
        '-u',
        'me:pw',
        '-H',
        'X-Forwarded-For: 1.1.1.1',
        '--resolve',
        `app.test:80:${outer.gw}`,
        'app.test',
      ]),
      visitor.must([process.execPath, '--input-type=module'], { input: webSocket, cwd: ROOT }),
      visitor.must(
        [
          'openssl',
          's_client',
          '-quiet',
          '-verify_return_error',
          '-CAfile',
          cert,
          '-servername',
          'app.test',
          '-connect',
          `${outer.gw}:443`,
        ],
        { input: 'GET / HTTP/1.0\r\n\r\n' },
      ),
    ]);
  const expected = ['hello you', `hello ${outer.visitor}`, 'echo hi\n', expect.stringMatching(/200 OK.*hello you/s)];
  expect(await visits()).toEqual(expected);

  await gateway.program.stop('SIGKILL');
  const again = await gw.startNode({ config, dir: gateway.dir });
  await until(async () => (await again.show('bindings')).filter(({ present }) => present).length === 3);
  expect(await visits()).toEqual(expected);
  expect((await node.cli('tunnels')).stdout).toMatch(/up +tls:\/\/app.test\n/);
});
