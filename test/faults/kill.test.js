import { createPublicKey } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, watch } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { closing, localNode, workbench } from '../support/fixtures.js';
import { MESHNODE } from '../support/programs.js';
import { seeded } from '../support/seeded.js';
import { post } from './admin-request.js';

const FREE_PORTS = ['--listen', 'tcp://127.0.0.1:0', '--admin', '127.0.0.1:0'];
/** Half written, written, and renamed. */
const STEPS_PER_FILE = 3;

const killedAt = (step) => ({
  NODE_OPTIONS: `--import=${new URL('kill-in-write.js', import.meta.url)}`,
  KILL_AT_STEP: String(step),
});

function publicKeyIn(dir) {
  if (!existsSync(join(dir, 'identity.key'))) return undefined;
  const { x } = createPublicKey(readFileSync(join(dir, 'identity.key'))).export({ format: 'jwk' });
  return Buffer.from(x, 'base64url').toString('hex');
}

async function expectCleanStart(dir) {
  const left = publicKeyIn(dir);
  if (existsSync(join(dir, 'admin.json'))) JSON.parse(readFileSync(join(dir, 'admin.json'), 'utf8'));
  const node = await localNode({ dir, admin: '127.0.0.1:0' });
  expect(node.publicKey).toBe(left ?? publicKeyIn(dir));
  await node.close();
  expect(readdirSync(dir)).toEqual(['identity.key']);
}

test.each([0, 1, 2, 3, 4])('a first start killed at step %i of its writes needs no clean-up', async (step) => {
  const bench = workbench();
  const dir = bench.folder();
  const { signal } = await bench.run([...MESHNODE, 'start', '--dir', dir, ...FREE_PORTS], { env: killedAt(step) });
  expect([signal, publicKeyIn(dir) !== undefined]).toEqual(['SIGKILL', step >= STEPS_PER_FILE - 1]);
  await expectCleanStart(dir);
});

test.each([0, 1, 2])('nor does one killed from outside at a seeded change of its folder (%i)', async (round) => {
  const bench = workbench();
  const dir = bench.folder();
  let changesLeft = seeded(`first start ${round}`).below(6);
  closing(watch(dir, () => changesLeft-- === 0 && program.stop('SIGKILL')));
  const program = bench.start([...MESHNODE, 'start', '--dir', dir, ...FREE_PORTS]);
  expect((await program.exited).signal).toBe('SIGKILL');
  await expectCleanStart(dir);
});

test('kills in a stream of changes lose none that was confirmed', async () => {
  const bench = workbench();
  const random = seeded('kills in changes');
  const { dir, address, program } = await bench.startNode({ config: {} });
  await program.stop('SIGKILL');
  const confirmed = [];
  let count = 0;
  for (const step of [0, 1, 2, undefined, undefined]) {
    const env = step === undefined ? {} : killedAt(STEPS_PER_FILE * (2 + random.below(10)) + step);
    const node = await bench.startNode({ dir, env });
    expect(node.address).toBe(address);
    for (let sent = 0; sent < 2000; sent++) {
      if (sent === 1 && step === undefined) setTimeout(() => node.program.stop('SIGKILL'), random.below(100));
      const name = `pal-${++count}`;
      const answer = await post(node.admin, 'friends', { name, address: `fd6d::${count}` }).catch(() => undefined);
      if (!answer) break;
      expect(answer.ok).toBe(true);
      confirmed.push(name);
    }
    expect((await node.program.exited).signal).toBe('SIGKILL');
    const { friends } = JSON.parse(readFileSync(join(dir, 'state.json'), 'utf8'));
    expect(Object.keys(friends)).toEqual(expect.arrayContaining(confirmed));
  }
  const last = await localNode({ dir });
  expect(last.address).toBe(address);
  expect(last.friends().map(({ name }) => name)).toEqual(expect.arrayContaining(confirmed));
});
