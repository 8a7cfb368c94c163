import { expect, test } from 'vitest';
import { localNode, workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';

test('an escape sequence in what the API gives does not reach the terminal, the log or a metric', async () => {
  const bench = workbench();
  const { dir, cli, program, admin } = await bench.startNode({ config: {} });
  const monitor = bench.start([...MESHNODE, 'monitor', '--dir', dir]);
  await monitor.prints(/Watching/);
  const added = await cli('peer', 'add', `unix://${dir}/\u001b[2Jwiped`);
  await monitor.prints(/wiped/);
  const outputs = [added, monitor, ...(await Promise.all([cli('peers'), cli('doctor')]))].map(({ stdout }) => stdout);
  for (const output of [...outputs, program.stderr]) expect(output).toContain('wiped');
  const metrics = await fetch(`${admin.url}/metrics`, { headers: { authorization: `Bearer ${admin.token}` } });
  expect([...outputs, program.stderr, await metrics.text()].join()).not.toContain('\u001b');
});

test('the CLI lists, gives up and frees tunnels from both sides', async () => {
  const gateway = { allow: ['anyone'], http: '127.0.0.1:0' };
  const tunnel = { via: 'gw', protocol: 'http', target: '1' };
  const { cli, url, show } = await workbench().startNode({ config: { name: 'gw', gateway } });
  await (await localNode({ name: 'guest', peers: [url] })).addTunnel({ ...tunnel, hostname: 'guest.test' });
  const [, own] = /\(id (\w+)\)/.exec((await cli('tunnel', 'add', 'gw', '1', '--http', 'own.test')).stdout);
  const [, held] = /^(\S+) +http:\/\/guest.test:\d+ +guest +present$/m.exec((await cli('bindings')).stdout);
  expect([(await cli('tunnel', 'remove', own)).code, (await cli('binding', 'remove', held)).code]).toEqual([0, 0]);
  await until(async () => (await show('bindings')).length === 0);
});
