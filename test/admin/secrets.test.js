import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import WebSocket from 'ws';
import { parseConfig } from '../../src/config/config-file.js';
import { encodeInvite } from '../../src/config/invite.js';
import { parsePeerUrl } from '../../src/config/peer-url.js';
import { closing, localNode, workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { readAll } from '../support/transfer.js';
import { until } from '../support/until.js';

/** Every secret here has "hush" in it. */
const HUSH = 'hush-hush-hush-hush';
const network = { secret: `${HUSH} of the whole network` };
const INVITE = encodeInvite([parsePeerUrl('127.0.0.1:1')], Buffer.alloc(32), network.secret);
const base64 = (text) => Buffer.from(text).toString('base64');
const linesWith = (pattern, text) => text.split('\n').filter((line) => pattern.test(line));

const MISTYPED_URLS = [
  `wss://me:${HUSH}@127.0.0.1:1`,
  `me:${HUSH}@127.0.0.1:1`,
  `wss://me:a?${HUSH}=b@127.0.0.1:1`,
  `obfs://127.0.0.1:1&secret=${HUSH}`,
  `obfs://127.0.0.1:1 secret=${HUSH}`,
  `obfs://127.0.0.1:1#${HUSH}`,
  `obfs://127.0.0.1:1?${HUSH}==`,
  `obfs://127.0.0.1:1?secret:${HUSH}=x`,
  `tcp://127.0.0.1:1?secret=${HUSH}`,
];

test.each([
  ...MISTYPED_URLS.map((url) => `peers: ["${url}"]`),
  `peers: [${INVITE}]`,
  `network: { secret:${HUSH} }`,
  `network: { secret: ${HUSH} }`,
  `network: ${network.secret}`,
  `network: { secretFile: ${network.secret} }`,
  ...['*', '!', '|', '@', '"', '[', '{'].map((sign) => `network:\n  secret: ${sign}${HUSH}`),
  `admin: me:${HUSH}@127.0.0.1:1`,
  `socks: me:${HUSH}@127.0.0.1:1`,
  `socks: { user: me, password: one,${HUSH} }`,
  `socks:\n  listen: 127.0.0.1:1\n    password:${HUSH}`,
  `services: { web: { target: 80, allow: anyone, token:${HUSH} } }`,
  `services: { token:${HUSH} }`,
  `services: { web: { target: "tcp://me:${HUSH}@127.0.0.1:1", allow: anyone } }`,
  `services:\n  web:\n    target: 80\n    allow: anyone\n      token:${HUSH}`,
  `services:\n  web:\n    target: 80\n    allow: anyone\n    port: 80\n      token:${HUSH}`,
  `forwards: [{ listen: 80, to: "${HUSH}@a:b" }]`,
  `forwards: [{ listen: 80, to: a, strategy: hash token=${HUSH} }]`,
  `tunnels: [{ via: a, protocol: http, hostname: a.test, target: 80, auth:me:${HUSH} }]`,
  `tunnels: [{ via: a, protocol: http, hostname: a.test, target: 80, auth: ${HUSH} }]`,
  `tunnels: [{ via: a, protocol: http, hostname: "me:${HUSH}@a.test", target: 80 }]`,
])('the error for a secret in the wrong place gives the line, and not the secret: %j', (source) => {
  expect(() => parseConfig(source, 'config.yaml')).toThrow(/^config.yaml:\d: (?!.*(hush|mesh1))/s);
});

/** Speaks as a web service, and as a proxy that refuses every password. */
async function webServer() {
  const server = createHttpServer((_, response) => response.end('hello'));
  server.on('connect', (_, socket) => socket.on('error', () => {}).end('HTTP/1.1 407 No\r\n\r\n'));
  await once(closing(server).listen(0, '127.0.0.1'), 'listening');
  return `127.0.0.1:${server.address().port}`;
}

async function exchange(place, bytes) {
  const socket = connect(place.split(':').at(-1), '127.0.0.1');
  socket.write(bytes);
  return readAll(socket).finally(() => socket.destroy());
}

test('a node with every kind of secret shows none in a list, an event, a metric, a log, the doctor or an error', async () => {
  const bench = workbench();
  const web = await webServer();
  const obfs = (tag) => `obfs://127.0.0.1:0?cost=5&secret=${HUSH}-${tag}`;
  const [hub, spare, boss] = [
    await localNode({ name: 'hub', network, listen: [obfs('hub')] }),
    await localNode({ name: 'spare', network, listen: [obfs('spare')] }),
    await bench.startNode({ config: { name: 'boss', network } }),
  ];
  const token = `${HUSH}-token`;
  const config = {
    name: 'alpha',
    logLevel: 'debug',
    network,
    listen: [obfs('own')],
    peers: [boss.url, ...hub.listenUrls, `obfs://${web}?secret=${HUSH}-dead`, `ws://${web}`],
    manage: { allow: [boss.address] },
    socks: { listen: '127.0.0.1:0', user: 'me', password: `${HUSH}-socks` },
    services: { web: { target: web, allow: ['anyone'], token } },
    forwards: [token, `${HUSH}-wrong`].map((given) => ({ listen: '0', to: 'alpha:web', token: given })),
    gateway: { allow: ['anyone'], http: '127.0.0.1:0' },
    tunnels: [{ via: 'alpha', protocol: 'http', hostname: 'a.test', target: web, auth: `me:${HUSH}-auth` }],
  };
  const proxy = `http://me:${HUSH}-proxy@${web}`;
  const env = { http_proxy: proxy, HTTP_PROXY: proxy, no_proxy: '', NO_PROXY: '', npm_config_no_proxy: '' };
  const { dir, program, cli, admin } = await bench.startNode({ config, env });
  const headers = { authorization: `Bearer ${admin.token}`, 'content-type': 'application/json' };
  const ask = async (route, body) =>
    (await fetch(new URL(route, `${admin.url}/api/v1/`), { headers, method: body ? 'POST' : 'GET', body })).text();
  const get = async (route) => JSON.parse(await ask(route));
  const shown = [];
  const run = async (running) => shown.push(...Object.values(await running));

  const monitor = bench.start([...MESHNODE, 'monitor', '--json', '--dir', dir]);
  await monitor.prints(/Watching/);
  const socket = closing(new WebSocket(`${admin.url}/api/v1/console`, { headers }));
  await once(
    socket.on('message', (line) => shown.push(String(line))),
    'open',
  );
  socket.send(JSON.stringify({ id: 1, type: 'open', command: 'log' }));

  // Each secret is used, rightly and wrongly.
  const { listen, ...status } = await get('status');
  await (await localNode({ network, peers: listen })).ping('alpha');
  await localNode({ peers: listen });
  const [{ url }] = await until(async () => (await get('tunnels')).filter(({ url }) => url).at(0) && get('tunnels'));
  const request = (login) =>
    `GET / HTTP/1.1\r\nHost: a.test\r\nAuthorization: Basic ${base64(login)}\r\nConnection: close\r\n\r\n`;
  expect(await exchange(url, request(`me:${HUSH}-auth`))).toContain('hello');
  expect(await exchange(url, request(`me:${HUSH}`))).toContain('401');
  const [right, wrong] = await get('forwards');
  expect(await exchange(right.listen, request(''))).toContain('hello');
  await expect(exchange(wrong.listen, request(''))).rejects.toThrow();
  await exchange(status.socks, `\x05\x01\x02\x01\x02me${String.fromCharCode(HUSH.length)}${HUSH}`);
  await hub.dial('alpha:web', { token });
  for (const line of [/secrets differ/, /HTTP_PROXY/, /obfs:.*cannot reach a peer/]) await program.prints(line);

  const remote = (...args) => run(boss.cli(...args, '--node', 'alpha'));
  await remote('peer', 'add', spare.listenUrls[0]);
  for (let round = 0; round < 2; round++) await remote('peer', 'remove', spare.listenUrls[0]);
  await Promise.all([MISTYPED_URLS[1], MISTYPED_URLS[3]].map((typed) => remote('peer', 'add', typed)));
  for (const typed of MISTYPED_URLS) shown.push(await ask('peers', JSON.stringify({ url: typed })));

  const { paths } = await get('openapi.json');
  const lists = Object.keys(paths).filter((path) => paths[path].get && !/status|events|capture|subscribe/.test(path));
  expect(lists.length).toBeGreaterThan(10);
  shown.push(JSON.stringify(status), ...(await Promise.all([...lists, '/metrics'].map((route) => ask(route)))));
  await run(bench.run([...MESHNODE, 'doctor', '--dir', dir], { env }));

  writeFileSync(join(dir, 'config.yaml'), JSON.stringify({ ...config, peers: [MISTYPED_URLS[3]] }));
  shown.push(await ask('reload', '{}'));
  program.child.kill('SIGHUP');
  await program.prints(/not applied/);
  await run(cli('doctor'));
  await run(program.stop());
  await run(monitor.exited);
  writeFileSync(join(dir, 'config.yaml'), JSON.stringify(config));
  await run(bench.run([...MESHNODE, 'doctor', '--dir', dir], { env }));

  const text = shown.join('\n');
  for (const source of [/"event":"peer"/, /"type":"data"/, /remote change/, /^problem +peer/m, /^meshnode_peer_up/m])
    expect(text).toMatch(source);
  const secrets = ['hush', admin.token, base64(`me:${HUSH}`).slice(0, 16)];
  expect(linesWith(new RegExp(secrets.join('|'), 'i'), text)).toEqual([]);
});
