import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { closing, localNode, workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';

const FREE_PORTS = { listen: ['tcp://127.0.0.1:0'], admin: '127.0.0.1:0' };
const SECRET = 'a secret of well over thirty-two characters';

function configure(dir, config) {
  writeFileSync(join(dir, 'config.yaml'), JSON.stringify({ ...FREE_PORTS, ...config }), { mode: 0o600 });
  return dir;
}

/** The exit code, and the findings as `level check: message`. */
async function doctor(bench, dir, env) {
  const { code, stdout, stderr } = await bench.run([...MESHNODE, 'doctor', '--json', '--dir', dir], { env });
  expect(stderr).toBe('');
  const lines = JSON.parse(stdout).map(({ level, check, message }) => `${level} ${check}: ${message}`);
  return { code, text: lines.join('\n') };
}

async function webServer() {
  const server = createServer((socket) => socket.on('error', () => {}).end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server: closing(server), place: `127.0.0.1:${server.address().port}` };
}

async function freePlaces(count) {
  const servers = await Promise.all(Array.from({ length: count }, webServer));
  for (const { server } of servers) server.close();
  return servers.map(({ place }) => place);
}

test('before the first start all is well, and nothing is created', async () => {
  const bench = workbench();
  const peer = await localNode({ name: 'hub' });
  const home = configure(bench.folder(), { peers: peer.listenUrls });
  const flags = ['--dir', join(home, 'new'), '--config', join(home, 'config.yaml')];
  const { code, stdout } = await bench.run([...MESHNODE, 'doctor', ...flags]);
  expect(stdout).toMatch(/^ok +folder +.* does not exist yet.*^ok +peer +tcp:\S+ answers as hub .*\n\nAll is well/ms);
  expect([code, readdirSync(home)]).toEqual([0, ['config.yaml']]);
});

test('a trial dial tells each kind of failure apart, and shows no secret', async () => {
  const bench = workbench();
  const network = { secret: SECRET };
  const dir = bench.folder();
  const [good, open, rekeyed, twin] = await Promise.all(
    [{ network }, {}, { network }, { network, dir }].map(localNode),
  );
  const { place: web } = await webServer();
  const [nobody] = await freePlaces(1);
  const pinned = `${rekeyed.listenUrls[0].split('?')[0]}?key=${good.publicKey}`;
  const copy = configure(bench.folder(), {
    network,
    peers: [...open.listenUrls, ...twin.listenUrls, pinned, web, nobody],
  });
  writeFileSync(join(copy, 'identity.key'), readFileSync(join(dir, 'identity.key')), { mode: 0o600 });
  writeFileSync(join(copy, 'state.json'), JSON.stringify({ version: 1, peers: good.listenUrls }), { mode: 0o600 });
  const { code, text } = await doctor(bench, copy);
  expect(code).toBe(1);
  expect(text.split('\n').filter((line) => / peer: /.test(line))).toEqual(
    [
      `^ok .*${good.address}`,
      '^problem .*network secrets differ',
      '^problem .*copy of its key',
      '^problem .*not the pinned one',
      `^problem .*${web}.*not a meshnode`,
      `^problem .*${nobody}.*Nothing listens`,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(text).not.toContain(SECRET);
});

test('a port that is taken, or asked for twice, is named with its setting', async () => {
  const bench = workbench();
  const { place } = await webServer();
  const [twice] = await freePlaces(1);
  const forwards = [{ listen: place, to: 'hub:web' }];
  const dir = configure(bench.folder(), { listen: [place], dns: place, admin: twice, socks: twice, forwards });
  const { code, text } = await doctor(bench, dir);
  expect(code).toBe(1);
  expect(text).toMatch(/^problem listen: .*already in use.*--listen/m);
  expect(text).toMatch(/^ok admin: .* is free/m);
  expect(text).toMatch(/^problem socks: .*another setting.*--socks/m);
  expect(text).toMatch(/^problem dns: .*already in use.*"dns" key/m);
  expect(text).toMatch(/^problem forward: .*already in use.*forwards\[0\]\.listen/m);
});

test('damage and a wrong config are all told in one run', async () => {
  const bench = workbench();
  const dir = configure(bench.folder(), { pears: [] });
  for (const name of ['identity.key', 'state.json']) writeFileSync(join(dir, name), '{', { mode: 0o600 });
  const { code, text } = await doctor(bench, dir, { MESHNODE_CRYPTO: 'portable' });
  expect(code).toBe(1);
  expect(text).toMatch(/^problem config: .*config.yaml:1: .*Did you mean "peers"/m);
  expect(text).toMatch(/^problem identity: .*Restore it/m);
  expect(text).toMatch(/^problem state: .*damaged/m);
  expect(text).toMatch(/^warning crypto: .*Unset MESHNODE_CRYPTO/m);
});

test('a config may be read by others only while it holds no secret', async () => {
  const bench = workbench();
  const inline = configure(bench.folder(), { network: { secret: SECRET } });
  const apart = configure(bench.folder(), { network: { secretFile: 'secret' } });
  writeFileSync(join(apart, 'secret'), SECRET);
  chmodSync(join(apart, 'secret'), 0o640);
  for (const dir of [inline, apart]) chmodSync(join(dir, 'config.yaml'), 0o644);
  expect(await doctor(bench, inline)).toEqual({
    code: 1,
    text: expect.stringMatching(/^problem config: .*holds a secret.*chmod 600/m),
  });
  expect(await doctor(bench, apart)).toEqual({
    code: 0,
    text: expect.stringMatching(/^warning config: .*secret holds the network secret.*group/m),
  });
});

test('a running node is asked, and what a killed one left is reported but not touched', async () => {
  const bench = workbench();
  const hub = await localNode({ name: 'hub' });
  const [listen, admin, socks, dns, forward] = await freePlaces(5);
  const dir = configure(bench.folder(), {
    listen: [listen, `unix://${bench.folder()}/peer.sock`],
    admin,
    socks,
    dns,
    forwards: [{ listen: forward, to: 'hub:web' }],
    peers: hub.listenUrls,
    services: { web: { target: forward, allow: ['stranger'] } },
  });
  const { program } = await bench.startNode({ dir });
  await until(() => hub.routes().length === 1);
  const running = await doctor(bench, dir);
  expect(running.text.match(/^ok .* held by the running node/gm)).toHaveLength(7);
  expect(running.text).toMatch(/^warning node: .*names no friend: stranger.*^ok peer: \S+ is linked to hub/ms);
  expect(running.code).toBe(0);

  await program.stop('SIGKILL');
  for (const name of ['identity.key', 'admin.json']) chmodSync(join(dir, name), 0o644);
  chmodSync(dir, 0o777);
  const files = readdirSync(dir);
  const { code, text } = await doctor(bench, dir);
  expect(text).toMatch(/^problem folder: .*chmod 700/m);
  expect(text).toMatch(/^problem identity: .*private key.*mode 644/m);
  expect(text).toMatch(/^warning node: .*probably killed.*\nproblem node: .*admin token/m);
  expect(text).toMatch(/^ok listen: unix:.*left by a killed process/m);
  expect([code, readdirSync(dir)]).toEqual([1, files]);
});

test('the ports of a node without an admin API are no problem', async () => {
  const bench = workbench();
  const settings = { listen: await freePlaces(1), admin: false };
  const dir = configure(bench.folder(), settings);
  await localNode({ ...settings, dir });
  expect(await doctor(bench, dir)).toEqual({
    code: 0,
    text: expect.stringMatching(/without an admin API.*\nwarning listen: .*probably by the running node/),
  });
});
