import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { localNode, workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';

test('reload, SIGHUP and restart apply the file under the flags, and a bad file changes nothing', async () => {
  const node = await workbench().startNode({
    config: { name: 'first' },
    flags: ['--admin', '127.0.0.1:0', '--listen', '127.0.0.1:0'],
  });
  const write = (text) => writeFileSync(join(node.dir, 'config.yaml'), text);
  write('name: second\nlisten: []');
  expect([(await node.cli('reload')).code, await node.show('status')]).toMatchObject([
    0,
    { name: 'second', listen: [node.url] },
  ]);

  write('name: third\ntransit: perhaps');
  for (const command of ['reload', 'restart'])
    expect(await node.cli(command)).toMatchObject({ code: 2, stderr: expect.stringMatching(/config.yaml:2/) });
  node.program.child.kill('SIGHUP');
  await node.program.prints(/not applied/);
  expect((await node.show('status')).name).toBe('second');

  write('name: fourth');
  node.program.child.kill('SIGHUP');
  await until(async () => (await node.show('status')).name === 'fourth');
  write('name: fifth');
  await node.cli('restart');
  await node.program.prints(/running as "fifth"/);
  expect((await node.show('status')).address).toBe(node.address);
});

test('monitor prints events until the node stops, and dashboard opens the link that it prints', async () => {
  const bench = workbench();
  const node = await bench.startNode({ config: {} });
  const [text, json] = [[], ['--json']].map((flags) =>
    bench.start([...MESHNODE, 'monitor', '--dir', node.dir, ...flags]),
  );
  for (const monitor of [text, json]) await monitor.prints(/Watching/);
  await localNode({ name: 'beta', peers: [node.url] });
  await text.prints(/peer +beta tcp:.* is up.*route +beta .* up: 1 hop/s);
  expect(JSON.parse((await json.prints(/.*"peer".*\n/))[0])).toMatchObject({ event: 'peer', data: { name: 'beta' } });

  const BROWSER = join(bench.folder(), 'browser');
  writeFileSync(BROWSER, `#!/bin/sh\necho "$1" > "$0.link"\n`);
  chmodSync(BROWSER, 0o755);
  const { stdout } = await bench.run([...MESHNODE, 'dashboard', '--dir', node.dir], { env: { BROWSER } });
  expect([stdout.includes('#code='), stdout.includes(node.admin.token)]).toEqual([true, false]);
  await until(() => readFileSync(`${BROWSER}.link`, 'utf8') === stdout);

  text.child.kill('SIGINT');
  await text.exited;
  await node.cli('stop');
  expect([(await text.exited).code, (await json.exited).code]).toEqual([0, 0]);
});

test('expose says so when its allow list names no friend', async () => {
  const node = await workbench().startNode({ config: {} });
  expect(await node.cli('expose', 'web', '8080', '--allow', 'friends,laptop')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/no friend: laptop\. .*friend add/),
  });
});
