// These mostly wait, so they run side by side, and each cleans up through its own context.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { createNode } from '../../src/index.js';
import { Lab, missingForLab, missingPrograms } from '../support/lab.js';
import { Workbench } from '../support/programs.js';
import { seeded } from '../support/seeded.js';
import { until } from '../support/until.js';

const STOPPED_MS = 60_000;
const YEAR_MS = 365 * 24 * 3_600_000;
/**
 * When the shell that started the tests leaves, their process group is orphaned, and the kernel wakes every stopped
 * process in it. So the node gets a session of its own, and is told to end with this process.
 */
const APART = missingPrograms('setpriv', 'setsid') ? [] : ['setpriv', '--pdeathsig', 'KILL', 'setsid'];

function closing({ onTestFinished }, thing) {
  onTestFinished(() => thing.close());
  return thing;
}

/** A real node with an echo service, and two nodes in this process: one dials it, and it dials the other. */
async function trio(context, scheme, env) {
  const echo = closing(context, createServer({ allowHalfOpen: true }));
  echo.on('connection', (socket) => socket.on('error', () => {}).pipe(socket));
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  const listen = [`${scheme}://127.0.0.1:0`];
  const dialled = closing(context, await createNode({ listen }));
  const services = { echo: { target: `tcp://127.0.0.1:${echo.address().port}`, allow: ['anyone'] } };
  const config = { listen, peers: dialled.listenUrls, services, holePunching: false };
  const node = await closing(context, new Workbench()).startNode({ config, env, prefix: APART });
  const dialling = closing(context, await createNode({ peers: [node.url] }));
  const streams = await Promise.all([dialled, dialling].map((from) => from.dial(`[${node.address}]:echo`)));
  const echoed = Promise.all(streams.map(buffer));
  // If the test fails before it looks, the streams' errors would hide why.
  echoed.catch(() => {});
  const random = seeded(`echo ${scheme}`);
  const sent = [];
  return {
    node,
    dialled,
    dialling,
    send() {
      sent.push(random(200_000));
      for (const stream of streams) stream.write(sent.at(-1));
    },
    async expectEchoes() {
      for (const stream of streams) stream.end();
      context.expect((await echoed).map((bytes) => bytes.equals(Buffer.concat(sent)))).toEqual([true, true]);
      context.expect((await dialling.ping(dialled.address)).hops).toBeGreaterThan(0);
    },
  };
}

test.concurrent.for(['tcp', 'udp'])('streams over %s outlast a minute of SIGSTOP', async (scheme, context) => {
  const { node, dialling, send, expectEchoes } = await trio(context, scheme);
  send();
  node.program.child.kill('SIGSTOP');
  send();
  // The length of the fault, not a wait for something.
  await sleep(STOPPED_MS);
  context.expect(dialling.peers().map(({ state }) => state)).not.toContain('up');
  node.program.child.kill('SIGCONT');
  send();
  await expectEchoes();
});

test.concurrent('streams and announcements go on when the wall clock jumps either way', async (context) => {
  const offsetsMs = [YEAR_MS, -30 * YEAR_MS, 0];
  const { node, dialling, send, expectEchoes } = await trio(context, 'tcp', {
    NODE_OPTIONS: `--import=${new URL('jumping-clock.js', import.meta.url)}`,
    OFFSETS_MS: JSON.stringify(offsetsMs),
  });
  for (const offsetMs of offsetsMs) {
    send();
    node.program.child.kill('SIGUSR2');
    await node.program.prints(new RegExp(`clock off by ${offsetMs}\n`));
    // Only a new announcement of the node, if it is believed, gives a route to the newcomer.
    const newcomer = closing(context, await createNode({ peers: [node.url] }));
    context.expect((await dialling.ping(newcomer.address, { timeoutMs: 20_000 })).hops).toBe(2);
    context.expect((await dialling.traceroute(newcomer.address)).reached).toBe(true);
  }
  await expectEchoes();
});

test.concurrent.for(['tcp', 'udp'])(
  'a %s peer is found when DNS comes up late, and again when its address moves',
  async (scheme, context) => {
    const reason = missingForLab('mount');
    if (reason) context.skip(reason);
    const lab = closing(context, new Lab());
    const [home, hub] = lab.hosts('home', 'hub');
    const { hub: oldAddress } = lab.cable(home, hub);
    const newAddress = oldAddress.replace(/\d+$/, '77');

    // Nothing listens on the namespace's own port 53, so only the hosts file can answer.
    const etc = lab.folder();
    const files = { hosts: '', 'resolv.conf': 'nameserver 127.0.0.1\n', 'nsswitch.conf': 'hosts: files dns\n' };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(etc, name), content);
    const mounts = Object.keys(files).map((name) => `mount --bind "$0/${name}" /etc/${name}`);
    const prefix = [...home.prefix, 'unshare', '--mount', 'sh', '-c', `${mounts.join(' && ')} && exec "$@"`, etc];

    const far = await hub.startNode({ config: { listen: [`${scheme}://0.0.0.0:6374`] } });
    const near = await home.startNode({ config: { peers: [`${scheme}://hub.test`] }, prefix });
    const linksUp = (count) =>
      until(() => near.program.stderr.split('"link up"').length > count, { timeoutMs: 90_000, everyMs: 100 });
    await near.program.prints(/hub\.test.*(DNS does not answer|does not resolve)/);
    writeFileSync(join(etc, 'hosts'), `${oldAddress} hub.test\n`);
    await linksUp(1);

    hub.ip('address', 'delete', `${oldAddress}/24`, 'dev', 'to-home');
    // Only once the link is lost, or a udp link could follow the hub's packets and never look the name up again.
    await until(() => near.program.stderr.includes('"link down"'), { timeoutMs: 60_000, everyMs: 100 });
    hub.ip('address', 'add', `${newAddress}/24`, 'dev', 'to-home');
    writeFileSync(join(etc, 'hosts'), `${newAddress} hub.test\n`);
    await linksUp(2);
    context.expect((await near.cli('ping', far.address, '-c', '1')).code).toBe(0);
  },
);
