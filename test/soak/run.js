// npm run soak [-- MINUTES]: real nodes under checked traffic, with kills and cuts. MESHNODE_SEED tries another run.
import { setTimeout as sleep } from 'node:timers/promises';
import { Workbench } from '../support/programs.js';
import { SEED, seeded } from '../support/seeded.js';
import { until } from '../support/until.js';
import { flatnessOf } from './flatness.js';
import { SOAK } from './limits.js';
import { Member } from './member.js';
import { PROXIES } from './proxies.js';
import { Traffic } from './traffic.js';

const minutes = Number(process.argv[2] ?? SOAK.defaultMinutes);
if (!(minutes > 0 && minutes <= 7 * 24 * 60)) {
  console.error('Give the minutes as a number, up to a week: npm run soak -- 20');
  process.exit(2);
}
const runMs = minutes * 60_000;
const bench = new Workbench();
const members = Array.from({ length: SOAK.nodes }, (_, index) => new Member(`n${index}`, bench.folder()));
const steady = members.filter((_, index) => index % SOAK.steadyEvery === 0);
const mortal = members.filter((member) => !steady.includes(member));
const traffic = new Traffic(members, fail);
const faults = { kills: 0, cut: 0, silent: 0 };
let failures = 0;

function fail(problem) {
  failures++;
  console.log(`FAULT ${problem}`);
}

async function finish() {
  await Promise.all(members.map((member) => member.kill()));
  await bench.close();
  console.log(failures > 0 ? `Failed, with ${failures} faults (seed ${SEED}).` : `Passed (seed ${SEED}).`);
  process.exit(failures > 0 ? 1 : 0);
}

function abort(problem) {
  fail(problem);
  void finish();
}

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => abort(`stopped by ${signal}`));
for (const member of members) member.on('wrong', ({ problem }) => abort(problem));
setTimeout(() => abort('the run hangs'), runMs + 2 * SOAK.settleMs);

console.log(`Soaking ${SOAK.nodes} nodes for ${minutes} min, seed ${SEED}.`);
const proxies = [];
const graph = seeded('soak graph');
for (const [index, member] of members.entries()) {
  for (const stride of SOAK.strides) {
    const scheme = graph.pick(Object.keys(PROXIES));
    proxies.push(await PROXIES[scheme](() => members[(index + stride) % SOAK.nodes].ports?.[scheme]));
    member.peers.push(proxies.at(-1).url);
  }
}
for (const member of members.toReversed()) await member.start();

const startMs = performance.now();
const share = () => (performance.now() - startMs) / runMs;

/** Starts `action` at a steady beat until the time is up, and waits for those still under way. */
async function every(beatMs, name, action) {
  const random = seeded(`soak ${name}`);
  const running = new Set();
  for (await sleep(beatMs); share() < 1; await sleep(beatMs)) {
    const done = Promise.resolve(action(random)).then(() => running.delete(done));
    running.add(done);
  }
  await Promise.all(running);
}

function startStream(random) {
  const [caller, service] = [random.pick(members), random.pick(members)];
  if (caller !== service && caller.ports && service.ports) traffic.start(caller, service);
}

async function killOne(random) {
  const [member, downMs] = [random.pick(mortal), random.below(SOAK.maxDownMs)];
  if (!member.ports) return;
  faults.kills++;
  traffic.noteKill(member);
  await member.kill();
  await sleep(downMs);
  await member.start();
}

const broken = new Set();
async function breakOne(random) {
  const [proxy, mode, forMs] = [random.pick(proxies), random.pick(['cut', 'silent']), random.below(SOAK.maxCutMs)];
  if (broken.has(proxy)) return;
  faults[mode]++;
  broken.add(proxy);
  proxy.set(mode);
  await sleep(forMs);
  proxy.set('open');
  broken.delete(proxy);
}

function sample() {
  for (const member of steady) member.tell({ kind: 'sample', share: share() });
}

function printFigures() {
  const { started, completed, checkedBytes, excused, open } = traffic;
  console.log(
    `${Math.round((share() * runMs) / 1000)} s: ${started} streams, ${completed} complete, ${open.size} open, ` +
      `${Math.round(checkedBytes / 2 ** 20)} MiB checked; ${faults.kills} kills, ${faults.cut} cuts, ` +
      `${faults.silent} silences; errors after a kill: ${JSON.stringify(excused)}`,
  );
}

await Promise.all([
  every(SOAK.streamEveryMs, 'streams', startStream),
  every(SOAK.killEveryMs, 'kills', killOne),
  every(SOAK.cutEveryMs, 'cuts', breakOne),
  every(runMs / SOAK.samples, 'samples', sample),
  every(runMs / 20, 'figures', printFigures),
]);
await until(() => traffic.open.size === 0, { timeoutMs: SOAK.settleMs, everyMs: 100 }).catch(() =>
  fail(`these streams neither ended nor failed: ${[...traffic.open.keys()]}`),
);
printFigures();
if (traffic.completed <= traffic.started / 2) fail('no more than half of the streams were completed');
for (const { flat, figures } of steady.map(flatnessOf)) {
  if (flat) console.log(figures);
  else fail(`not flat: ${figures}`);
}
await finish();
