import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { workbench } from '../support/fixtures.js';
import { ROOT, Workbench } from '../support/programs.js';
import { FREE_PORTS, install, packBuild, runPair, succeed } from './installed.js';

const shared = new Workbench();
let tarball;
beforeAll(async () => {
  tarball = await packBuild(shared);
});
afterAll(() => shared.close());

test('installs with -g and no scripts, and runs on the native back end', async () => {
  const bench = workbench();
  const { bin } = await install(bench, '-g', '--ignore-scripts', tarball);
  expect(await runPair(bench, bin)).toMatchObject({ crypto: 'native', peerCount: 1 });
});

test('without the optional packages, all but TUN works, and a strict project compiles and runs', async () => {
  const bench = workbench();
  const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const nodeTypes = `@types/node@${devDependencies['@types/node']}`;
  const { bin, folder } = await install(bench, '--omit=optional', '--ignore-scripts', tarball, nodeTypes);
  expect(await runPair(bench, bin)).toMatchObject({ crypto: 'portable', peerCount: 1 });
  expect(await bench.run([bin, 'start', '--dir', bench.folder(), '--tun', ...FREE_PORTS])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/TUN is unavailable/),
  });

  cpSync(join(ROOT, 'test/compat/v1/program.ts'), join(folder, 'program.ts'));
  const flags =
    '--strict --exactOptionalPropertyTypes --skipLibCheck false --module nodenext --target es2023 --lib es2023 --types node';
  await succeed(bench, folder, join(ROOT, 'node_modules/.bin/tsc'), ...flags.split(' '), 'program.ts');
  expect(await succeed(bench, folder, process.execPath, 'program.js')).toBe(
    'tcp hello 5\nudp hello 5\nframe 17\nframed 000000026869\n',
  );
});
