import { existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeEach, expect, test } from 'vitest';
import { workbench } from '../support/fixtures.js';
import { FREE_PORTS, freshRepository, install, pack, runPair, succeed } from './installed.js';

const TIMEOUT_MS = 400_000;

// Each case installs the compilers and builds.
beforeEach(({ skip }) => skip(process.env.npm_lifecycle_event !== 'test:package', 'runs with "npm run test:package"'));

test.for([[[]], [['-g']]])('a git URL installs with the flags %j', { timeout: TIMEOUT_MS }, async ([flags]) => {
  const bench = workbench();
  const { bin, folder } = await install(bench, ...flags, `git+${pathToFileURL(await freshRepository(bench))}`);
  const installed = join(folder, flags.length > 0 ? 'lib' : '', 'node_modules/meshnode');
  expect(lstatSync(installed).isDirectory()).toBe(true);
  expect(existsSync(join(installed, 'node_modules/typescript'))).toBe(false);
  expect(await runPair(bench, bin)).toMatchObject({ crypto: 'native', peerCount: 1 });
});

test('a fresh clone packs a tarball that installs both ways', { timeout: TIMEOUT_MS }, async () => {
  const bench = workbench();
  const tarball = await pack(bench, await freshRepository(bench));
  const files = (await succeed(bench, '.', 'tar', '-tzf', tarball)).trim().split('\n');
  expect(files).toContain('package/docs/meshnode.service');
  expect(
    files.filter(
      (file) =>
        !/^package\/(dist\/(src|cmd|web)\/|docs\/|node_modules\/tinyqueue\/|README|LICENSE|package\.json)/.test(file),
    ),
  ).toEqual([]);
  for (const flags of [[], ['-g']]) {
    const { bin } = await install(bench, ...flags, tarball);
    expect(await runPair(bench, bin)).toMatchObject({ crypto: 'native', peerCount: 1 });
  }
});

test('in a fresh clone "npm start" builds once, and "npm test" uses that build', { timeout: TIMEOUT_MS }, async () => {
  const bench = workbench();
  const cwd = await freshRepository(bench);
  const dir = bench.folder();
  // It is run first by itself, as "npm start" would run it, because a start is waited for only briefly.
  await succeed(bench, cwd, 'npm', 'run', 'prestart');
  const builtAtMs = () => lstatSync(join(cwd, 'dist/.built')).mtimeMs;
  const before = builtAtMs();
  const node = bench.start(['npm', 'start', '--', '--dir', dir, ...FREE_PORTS], { cwd });
  await node.prints(/^Folder/m);
  await succeed(bench, cwd, 'dist/cmd/meshnode.js', 'stop', '--dir', dir);
  expect(await node.exited).toMatchObject({ code: 0 });
  expect(await succeed(bench, cwd, 'npm', 'test', '--', 'test/layers.test.js')).toMatch(/passed/);
  expect(builtAtMs()).toBe(before);
});
