import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { closing, coded, localNode } from '../support/fixtures.js';

const portOf = (place) => Number(/:(\d+)(\?.*)?$/.exec(place)[1]);

const settingsWith = ([listen, admin, socks, dns, forward], to = 'a:b') => ({
  name: 'z',
  listen: [`127.0.0.1:${listen}`],
  admin: `127.0.0.1:${admin}`,
  socks: `127.0.0.1:${socks}`,
  dns: `127.0.0.1:${dns}`,
  forwards: [{ listen: `127.0.0.1:${forward}`, to }],
});

function portsOf(node) {
  const { listen, socks, dns } = node.status();
  return [listen[0], node.admin.url, socks, dns, node.forwards()[0].listen].map(portOf);
}

const ANY = [0, 0, 0, 0, 0];

test('writing down the ports that 0 came to mean changes nothing, and links stay up', async () => {
  const z = await localNode(settingsWith(ANY));
  await (await localNode({ peers: z.listenUrls })).ping('z');
  const [ports, { id }] = [portsOf(z), z.peers()[0]];
  for (const settings of [settingsWith(ports), settingsWith(ports), settingsWith(ANY)]) {
    await z.reload(settings);
    expect([portsOf(z), z.peers()]).toMatchObject([ports, [{ id, state: 'up' }]]);
  }
  await z.reload({ ...settingsWith(ports), listen: ['127.0.0.1:0', `127.0.0.1:${ports[0]}`] });
  expect([z.listenUrls.length, z.peers()[0].id]).toEqual([2, id]);
});

test('a port that 0 came to mean is handed on to other settings, and given back if the reload fails', async () => {
  const z = await localNode(settingsWith(ANY));
  const ports = portsOf(z);
  const other = closing(createServer().listen(0, '127.0.0.1'));
  await once(other, 'listening');
  const changed = { ...settingsWith(ports, 'c:d'), listen: [`127.0.0.1:${ports[0]}?cost=7`] };
  const clash = { ...changed, admin: `127.0.0.1:${other.address().port}` };
  await expect(z.reload(clash)).rejects.toThrow(coded('ADDRESS_IN_USE', `:${other.address().port} `));
  expect([portsOf(z), z.forwards()[0].to]).toEqual([ports, 'a:b']);
  await z.reload(changed);
  expect([portsOf(z), z.forwards()[0].to]).toEqual([ports, 'c:d']);
});

test("a gateway's front keeps the port that 0 came to mean through a reload that fails", async () => {
  const gateway = { allow: ['anyone'], http: '127.0.0.1:0' };
  const settings = { name: 'gw', listen: ['127.0.0.1:0'], gateway };
  const gw = await localNode(settings);
  const owner = await localNode({ peers: gw.listenUrls });
  const { url } = await owner.addTunnel({ via: 'gw', protocol: 'http', hostname: 'a.test', target: '1' });
  const tls = `127.0.0.1:${portOf(gw.listenUrls[0])}`;
  await expect(gw.reload({ ...settings, gateway: { ...gateway, tls } })).rejects.toThrow(coded('ADDRESS_IN_USE'));
  expect(gw.bindings()).toMatchObject([{ url }]);
});
