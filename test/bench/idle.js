import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT } from '../support/programs.js';
import { memoryOf } from './measures.js';
import { report } from './report.js';

const PEERS = 10;
const SETTLE_MS = 30_000;
const WATCH_MS = 60_000;

function cpuSecondsOf({ program }) {
  const tasks = `/proc/${program.child.pid}/task`;
  return readdirSync(tasks).reduce(
    (sum, task) => sum + Number(readFileSync(`${tasks}/${task}/schedstat`, 'utf8').split(' ')[0]) / 1e9,
    0,
  );
}

/** A node with TUN and ten peers, and no traffic. The bytes are all that cross its interface, both ways, with headers. */
export async function idle(lab) {
  const [hub, others] = lab.hosts('hub', 'others');
  const cable = lab.cable(hub, others);
  const node = await hub.startNode({ config: { tun: true } });
  const peers = `import { createNode } from 'meshnode';
    for (let count = 0; count < ${PEERS}; count++) await (await createNode({ peers: ['${cable.hub}'] })).ping('hub');
    console.log('linked');`;
  await others.start([process.execPath, '--input-type=module', '--eval', peers], { cwd: ROOT }).prints(/linked/);
  const bytes = () => {
    const { rx, tx } = JSON.parse(hub.ip('-json', '-stats', 'link', 'show', 'to-others'))[0].stats64;
    return rx.bytes + tx.bytes;
  };
  await sleep(SETTLE_MS);
  const before = [cpuSecondsOf(node), bytes()];
  await sleep(WATCH_MS);
  const percent = (100 * 1000 * (cpuSecondsOf(node) - before[0])) / WATCH_MS;
  const megabytes = (((bytes() - before[1]) / PEERS) * (86_400_000 / WATCH_MS)) / 1e6;
  const memory = memoryOf(node, 'VmRSS');
  report('idle memory', `${Math.round(memory)} MB; target 80`, memory <= 80);
  report(`idle time with ${PEERS} peers`, `${percent.toFixed(2)}% of a core; target under 0.5`, percent < 0.5);
  report(
    'idle traffic, at the rate of its second minute',
    `${megabytes.toFixed(1)} MB a day a link; target under 5`,
    megabytes < 5,
  );
  await lab.close();
}
