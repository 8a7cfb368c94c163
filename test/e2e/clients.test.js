import { readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectDownload, serveDownloads } from '../support/download.js';
import { localNode, workbench } from '../support/fixtures.js';
import { missingPrograms } from '../support/lab.js';
import { MESHNODE, ROOT } from '../support/programs.js';
import { until } from '../support/until.js';

/** a - relay - z, as processes. */
async function relayed(skip, programs, config = {}) {
  const reason = missingPrograms(...programs);
  if (reason) skip(reason);
  const bench = workbench();
  const { listenUrls: peers } = await localNode({ name: 'relay' });
  const [a, z] = await Promise.all([
    bench.startNode({ config: { name: 'a', peers, ...config } }),
    bench.startNode({ config: { name: 'z', peers } }),
  ]);
  expect((await a.cli('ping', 'z', '-c', '1')).stdout).toMatch(/2 hops/);
  return { bench, a, z };
}

test('curl fetches through SOCKS5 by name and by address, and dig asks the DNS', async ({ skip }) => {
  const { bench, a, z } = await relayed(skip, ['curl', 'openssl', 'dig'], { socks: '127.0.0.1:0', dns: '127.0.0.1:0' });
  const server = await serveDownloads(bench, '127.0.0.1', 0);
  expect((await z.cli('expose', 'web', `127.0.0.1:${server.port}`, '--port', '80', '--allow', a.address)).code).toBe(0);
  const { socks, dns } = await a.show('status');
  await expectDownload(bench, server, 'http://z.mesh', 5e6, '--proxy', `socks5h://${socks}`);
  await expectDownload(bench, server, `http://[${z.address}]`, 1000, '--proxy', `socks5://${socks}`);
  const replyTo = async (url) =>
    /\((\d)\)\s*$/.exec(
      (await bench.run(['curl', '-sS', '--noproxy', '', '--proxy', `socks5h://${socks}`, url])).stderr,
    )?.[1];
  expect([
    await replyTo('http://z.mesh:81'),
    await replyTo(`http://127.0.0.1:${server.port}`),
    await replyTo('http://z'),
  ]).toEqual(['5', '2', '2']);

  const dig = async (...args) => (await bench.run(['dig', '@127.0.0.1', '-p', dns.split(':')[1], ...args])).stdout;
  expect([await dig('+short', 'AAAA', 'z.mesh'), await dig('+short', '+tcp', '-x', z.address)]).toEqual([
    `${z.address}\n`,
    'z.mesh.\n',
  ]);
  expect(
    [await dig('A', 'z.mesh'), await dig('AAAA', 'nobody.mesh'), await dig('example.org')].map(
      (answer) => /status: (\w+)/.exec(answer)[1],
    ),
  ).toEqual(['NOERROR', 'NXDOMAIN', 'REFUSED']);
  expect((await a.cli('services')).stdout).toMatch(/web +z +tcp/);
});

test("OpenSSH logs in through pipe, and pipe's failures have their own exit code", async ({ skip }) => {
  const { bench, a, z } = await relayed(skip, ['ssh', 'ssh-keygen', '/usr/sbin/sshd', 'unshare', 'socat']);
  if (process.getuid() !== 0) skip('needs root');
  const dir = bench.folder();
  const [key, socket] = [join(dir, 'key'), join(dir, 'sshd.sock')];
  await bench.run(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', key]);
  writeFileSync(join(dir, 'config'), `HostKey ${key}\nAuthorizedKeysFile ${key}.pub\nStrictModes no\nUsePAM yes\n`);
  writeFileSync(join(dir, 'known'), `z ${readFileSync(`${key}.pub`)}`);
  // sshd wants /run/sshd, and gets it in mounts of its own.
  const serve = `mount -t tmpfs none /run && mkdir /run/sshd && exec socat -d -d UNIX-LISTEN:${socket} EXEC:'/usr/sbin/sshd -i -e -f ${dir}/config'`;
  await bench.start(['unshare', '--mount', 'sh', '-c', serve]).prints(/listening/);
  await z.cli('expose', 'ssh', `unix://${socket}`, '--allow', 'anyone');

  const proxy = `ProxyCommand=${[...MESHNODE, 'pipe', '--dir', a.dir].map((word) => `'${word}'`).join(' ')} %h:ssh`;
  const ssh = [
    'ssh',
    '-F',
    'none',
    '-i',
    key,
    '-o',
    proxy,
    '-o',
    'BatchMode=yes',
    '-o',
    `UserKnownHostsFile=${dir}/known`,
  ];
  expect(await bench.run([...ssh, `${userInfo().username}@z`, 'wc -c'], { input: Buffer.alloc(3e6) })).toMatchObject({
    code: 0,
    stdout: '3000000\n',
  });
  expect(await a.cli('pipe', 'z:nothing')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/has no service "nothing"/),
  });
  expect(await a.cli('pipe', 'z:ssh')).toMatchObject({ code: 1, stderr: expect.stringMatching(/does not answer/) });
});

test('pipe half-closes, carries a token, and fails when its stream is cut', async () => {
  const bench = workbench();
  const z = await localNode({ name: 'z' });
  await z.listen('echo', { allow: ['anyone'], authenticate: (token) => token === 'sésame' }, (stream) =>
    stream.pipe(stream),
  );
  await z.listen('cut', { allow: ['anyone'] }, (stream) => stream.once('data', () => stream.destroy()));
  const a = await bench.startNode({ config: { peers: z.listenUrls } });
  const pipe = (input, ...args) => bench.run([...MESHNODE, 'pipe', '--dir', a.dir, ...args], { input });
  const text = 'line\n'.repeat(300_000);
  const echoed = await pipe(text, 'z:echo', '--token', 'sésame');
  expect([echoed.code, echoed.stdout === text]).toEqual([0, true]);
  expect(await pipe('x', 'z:cut')).toMatchObject({ code: 1, stderr: expect.stringMatching(/broke off/) });
});

test('1 GB through a forward finishes whole while the relay in use is killed', async ({ skip }) => {
  const reason = missingPrograms('curl', 'openssl');
  if (reason) skip(reason);
  const bench = workbench();
  const relays = await Promise.all(['b', 'c'].map((name) => bench.startNode({ config: { name } })));
  const peers = relays.map(({ url }) => url);
  const server = await serveDownloads(bench, '127.0.0.1', 0);
  const z = await localNode({
    name: 'z',
    peers,
    services: { web: { target: `127.0.0.1:${server.port}`, allow: ['anyone'] } },
  });
  const a = await bench.startNode({ config: { peers } });
  await until(() => z.nodes().filter(({ links }) => links === 2).length === 4);
  const [, port] = /:(\d+) to/.exec((await a.cli('forward', '127.0.0.1:0', 'z:web')).stdout);

  const download = expectDownload(bench, server, `http://127.0.0.1:${port}`, 1e9);
  await until(() => z.connections()[0]?.txBytes > 300e6, { timeoutMs: 120_000 });
  const { nextHop } = z.routes().find(({ destination }) => destination === a.address);
  await relays.find(({ address }) => address === nextHop).program.stop('SIGKILL');
  expect(z.connections()[0].txBytes).toBeLessThan(900e6);
  await download;
});

test('after 10,000 opened, refused and aborted connections, descriptors and heap are back where they began', async () => {
  const { code, stdout, stderr } = await workbench().run([
    process.execPath,
    '--expose-gc',
    join(ROOT, 'test/e2e/leak-check.js'),
  ]);
  expect([code, stderr]).toEqual([0, '']);
  const [before, after] = JSON.parse(stdout);
  console.log(stdout);
  expect(after.descriptors).toBe(before.descriptors);
  // One leaked stream is about 2,000 bytes.
  expect((after.heapBytes - before.heapBytes) / 10_000).toBeLessThan(50);
});
