import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { localNode, workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';

test('--node runs the commands on a node that allows it, and each change is logged with who made it', async () => {
  const bench = workbench();
  const { listenUrls: peers } = await localNode({ name: 'relay' });
  const [boss, stranger] = await Promise.all(
    ['boss', 'stranger'].map((name) => bench.startNode({ config: { name, peers } })),
  );
  const config = {
    name: 'far',
    peers,
    listen: [],
    admin: false,
    friends: { boss: boss.address },
    manage: { allow: ['boss'] },
  };
  const dir = bench.folder();
  const configure = (more) => writeFileSync(join(dir, 'config.yaml'), JSON.stringify({ ...config, ...more }));
  configure();
  const far = bench.start([...MESHNODE, 'start', '--dir', dir]);
  await far.prints(/^Folder/m);
  const remote = (...args) => boss.cli(...args, '--node', 'far');

  const shown = await Promise.all(['status', 'peers', 'routes'].map(async (command) => (await remote(command)).stdout));
  expect(shown).toEqual(
    [/Name +far/, /relay +up/, /boss +fd6d\S+ +2/].map((pattern) => expect.stringMatching(pattern)),
  );
  const refused = await Promise.all([stranger.cli('status', '--node', 'far'), boss.cli('status', '--node', 'relay')]);
  expect(refused).toMatchObject(
    Array(2).fill({ code: 1, stderr: expect.stringMatching(/Add this node to manage.allow/) }),
  );
  const beyond = await Promise.all([
    remote('expose', 'x', '22', '--allow', 'anyone'),
    remote('invite'),
    remote('friend', 'add', 'x', 'fd6d::1'),
  ]);
  expect(beyond).toMatchObject(Array(3).fill({ code: 1, stderr: expect.stringMatching(/does not cover this/) }));
  expect((await remote('doctor')).code).toBe(2);

  const monitor = bench.start([...MESHNODE, 'monitor', '--dir', boss.dir, '--node', 'far']);
  await monitor.prints(/Watching/);
  const other = await localNode({ name: 'other', listen: ['obfs://127.0.0.1:0?secret=hush-hush-hush-hush'] });
  expect((await remote('peer', 'add', other.listenUrls[0])).stdout).toMatch(/Linked to other/);
  expect((await remote('peer', 'remove', 'other')).code).toBe(0);
  await monitor.prints(/other .* is up.*other .* is down/s);
  await monitor.stop('SIGINT');

  configure({ transit: false });
  expect([(await remote('reload')).code, (await remote('status')).stdout]).toEqual([
    0,
    expect.stringMatching(/Transit +off/),
  ]);
  expect((await remote('restart')).code).toBe(0);
  await until(() => far.stdout.match(/is running/g).length === 2);
  expect((await remote('stop')).stdout).toBe('far is stopping.\n');
  const { code, stderr } = await far.exited;
  const changes = stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ msg }) => msg === 'remote change');
  const actions = [
    'POST /api/v1/peers',
    'DELETE /api/v1/peers/:id',
    'POST /api/v1/reload',
    'POST /api/v1/restart',
    'POST /api/v1/stop',
  ];
  expect([code, changes, stderr.includes('hush')]).toMatchObject([
    0,
    actions.map((action) => ({ by: boss.address, friend: 'boss', action })),
    false,
  ]);
});
