import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planMesh } from '../../cmd/demo/layout.js';
import { localNode, workbench } from '../support/fixtures.js';
import { missingPrograms } from '../support/lab.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';

async function startDemo(bench, ...flags) {
  const program = bench.start([...MESHNODE, 'demo', ...flags], { env: { TMPDIR: bench.folder() } });
  await program.prints(/^Stop/m);
  const [, dir] = await program.prints(/^Folder +(.*)/m);
  const { url, token } = JSON.parse(readFileSync(join(dir, 'admin.json'), 'utf8'));
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const get = async (route) => (await fetch(`${url}/api/v1/${route}`, { headers })).json();
  const set = (name, up) =>
    fetch(`${url}/api/v1/demo/${name}`, { method: 'POST', headers, body: JSON.stringify({ up }) });
  return { program, dir, get, set };
}

const slowly = { everyMs: 100 };

test('at every size, names differ and the loss of any one node leaves the rest connected', () => {
  for (let count = 3; count <= 50; count++) {
    const plan = planMesh(count);
    expect(new Set(plan.map(({ name }) => name)).size).toBe(count);
    const links = plan.flatMap(({ name, dials }) => dials.map((to) => [name, to.name]));
    expect(new Set(links.map(String)).size).toBe(links.length);
    for (const { name: lost } of plan) {
      const reached = new Set([plan.find(({ name }) => name !== lost).name]);
      for (const name of reached)
        for (const ends of links) if (ends.includes(name) && !ends.includes(lost)) reached.add(ends[0]).add(ends[1]);
      expect(reached.size, `${count} without ${lost}`).toBe(count - 1);
    }
  }
});

test('a route moves when a relay is taken down, and moves back', async () => {
  const bench = workbench();
  const { program, dir, get, set } = await startDemo(bench);
  expect(program.stdout).toContain(`meshnode dashboard --dir ${dir}`);
  expect(program.stdout).not.toContain('code=');
  expect(await get('status')).toMatchObject({ demo: true, network: 'closed', routeCount: 11 });
  const nodes = await get('demo');
  expect(nodes.map(({ up }) => up)).toEqual(Array(11).fill(true));
  const far = nodes.at(-1);
  const echoed = await bench.run([...MESHNODE, 'pipe', `${far.name}:echo`, '--dir', dir], { input: 'hello' });
  expect(echoed).toMatchObject({ code: 0, stdout: 'hello' });
  const echoedBytes = async () =>
    (await get('connections')).find(({ address, service }) => address === far.address && service === 'echo').rxBytes;
  await until(async () => (await echoedBytes()) > 20_000, slowly);

  const pathToFar = async () => (await get('routes')).find(({ destination }) => destination === far.address).path;
  const before = await pathToFar();
  const relay = nodes.find(({ address }) => address === before[0]);
  const linkToRelay = async () => (await get('peers')).find(({ address }) => address === relay.address);
  const { url } = await linkToRelay();
  expect((await set(relay.name, false)).ok).toBe(true);
  expect(await get('demo')).toContainEqual({ ...relay, up: false });
  await until(async () => !(await pathToFar()).includes(relay.address), slowly);
  const bytesAfterMove = await echoedBytes();
  await until(async () => (await echoedBytes()) > bytesAfterMove, slowly);

  expect((await set(relay.name, true)).ok).toBe(true);
  await until(async () => String(await pathToFar()) === String(before), slowly);
  expect(await get('demo')).toEqual(nodes);
  expect(await linkToRelay()).toMatchObject({ url, state: 'up' });

  expect((await program.stop('SIGINT')).code).toBe(0);
  expect(existsSync(dir)).toBe(false);
});

test('switches may come at once, the first node has none, and strangers stay out', async () => {
  const { program, dir, get, set } = await startDemo(workbench(), '--nodes', '3');
  const answers = await Promise.all([false, true, true, false, false, true].map((up) => set('alder', up)));
  expect(answers.map(({ ok }) => ok)).toEqual(Array(6).fill(true));
  for (const name of ['home', 'nobody']) expect((await (await set(name, false)).json()).error.code).toBe('NOT_FOUND');

  const { listen } = await get('status');
  expect(listen).toEqual([expect.stringMatching(/^tcp:\/\/127\.0\.0\.1:/)]);
  const stranger = await localNode({ peers: listen });
  await until(() => stranger.peers()[0].lastErrorCode === 'WRONG_SECRET');
  expect((await program.stop('SIGTERM')).code).toBe(0);
  expect(existsSync(dir)).toBe(false);
});

test('a start that fails says why, and leaves nothing', async () => {
  const bench = workbench();
  const env = { TMPDIR: bench.folder() };
  const taken = new URL((await localNode()).listenUrls[0]).host;
  expect(await bench.run([...MESHNODE, 'demo', '--nodes', '3', '--admin', taken], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/already in use.*--admin/),
  });
  expect((await bench.run([...MESHNODE, 'demo', '--nodes', '2'], { env })).code).toBe(2);
  expect(readdirSync(env.TMPDIR)).toEqual([]);
});

test('on a terminal it prints a link that signs in', async ({ skip }) => {
  const reason = process.platform === 'linux' ? missingPrograms('script') : 'needs Linux';
  if (reason) skip(reason);
  const bench = workbench();
  const line = `exec ${MESHNODE.map((word) => `'${word}'`).join(' ')} demo --nodes 3 --no-open`;
  const program = bench.start(['script', '-qec', line, '/dev/null'], { env: { TMPDIR: bench.folder() } });
  await program.prints(/^Stop/m);
  expect(program.stdout).toMatch(/Dashboard +http:\/\/127\.0\.0\.1:\d+\/#code=/);
  program.child.stdin.write('\x03');
  expect(await program.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('has stopped') });
});
