import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { coded, localNode, workbench } from '../support/fixtures.js';
import { missingPrograms } from '../support/lab.js';
import { MESHNODE } from '../support/programs.js';
import { until } from '../support/until.js';
import { post } from './admin-request.js';

const FREE_PORTS = ['--listen', 'tcp://127.0.0.1:0', '--admin', '127.0.0.1:0'];
const MAX_FILES = 16;

/** A tmpfs in a mount namespace that ends with the process which holds it, and is reached through that process. */
async function smallDisk(bench, skip) {
  if (process.platform !== 'linux' || process.getuid() !== 0) skip('needs root on Linux');
  const missing = missingPrograms('unshare', 'nsenter', 'mount');
  if (missing) skip(missing);
  if (spawnSync('unshare', ['--mount', 'true']).status !== 0) skip('needs the right to make namespaces');
  const point = bench.folder();
  const script = `mount -t tmpfs -o size=64k,nr_inodes=${MAX_FILES} tmpfs "$0" && echo mounted && exec cat`;
  const holder = bench.start(['unshare', '--mount', 'sh', '-c', script, point]);
  await holder.prints(/mounted/);
  const { pid } = holder.child;
  const dir = `/proc/${pid}/root${point}`;
  const fillers = Array.from({ length: MAX_FILES }, (_, index) => join(dir, `filler-${index}`));
  const remount = (mode) => execFileSync('nsenter', ['-t', `${pid}`, '-m', 'mount', '-o', `remount,${mode}`, point]);
  const fill = (bytes) =>
    expect(() => fillers.map((path) => writeFileSync(path, Buffer.alloc(bytes)))).toThrow(/ENOSPC/);
  return {
    dir,
    full: () => fill(128 * 1024),
    'out of inodes': () => fill(0),
    'read-only': () => remount('ro'),
    mend() {
      remount('rw');
      for (const path of fillers) rmSync(path, { force: true });
    },
  };
}

describe.each([
  ['full', /The disk is full/],
  ['out of inodes', /The disk is full/],
  ['read-only', /The file system is read-only/],
])('on a disk that is %s', (fault, cause) => {
  test('a first start says why it fails, and leaves no key', async ({ skip }) => {
    const disk = await smallDisk(workbench(), skip);
    disk[fault]();
    await expect(localNode({ dir: disk.dir })).rejects.toThrow(coded('FILE_FAILED', cause));
    expect(readdirSync(disk.dir).filter((name) => !name.startsWith('filler'))).toEqual([]);
  });

  test('a node refuses changes, loses nothing, starts again and routes, and heals with the disk', async ({ skip }) => {
    const bench = workbench();
    const disk = await smallDisk(bench, skip);
    const { dir } = disk;
    const [left, right] = [await localNode(), await localNode()];
    const flags = [...FREE_PORTS, '--peer', left.listenUrls[0], '--join', right.invite().invite];
    const saved = () => ['identity.key', 'state.json'].map((name) => readFileSync(join(dir, name), 'utf8'));
    const first = await bench.startNode({ dir, flags });
    const before = saved();

    disk[fault]();
    const pal = { name: 'pal', address: 'fd6d::1' };
    expect((await post(first.admin, 'friends', pal)).error).toMatchObject({ message: expect.stringMatching(cause) });
    await first.program.stop('SIGKILL');
    // What the killed node left would make room for the next.
    if (fault !== 'read-only') {
      for (const name of readdirSync(dir)) if (/^(lock-|admin)/.test(name)) rmSync(join(dir, name));
      disk.mend();
      disk[fault]();
    }

    const second = bench.start([...MESHNODE, 'start', '--dir', dir, ...flags]);
    expect((await second.prints(/^Address +(\S+)/m))[1]).toBe(first.address);
    await second.prints(cause);
    expect((await until(() => left.ping(right.address, { timeoutMs: 500 }))).hops).toBe(2);
    await expect(localNode({ dir })).rejects.toThrow(coded('FOLDER_LOCKED'));
    expect(saved()).toEqual(before);

    disk.mend();
    await expect(localNode({ dir })).rejects.toThrow(coded('FOLDER_LOCKED'));
    const admin = () => JSON.parse(readFileSync(join(dir, 'admin.json'), 'utf8'));
    await until(() => admin().token !== first.admin.token);
    expect((await post(admin(), 'friends', pal)).ok).toBe(true);
    disk[fault]();
    expect((await second.stop()).code).toBe(0);
  });
});

test('a log that cannot be written does not stop the node', async ({ skip }) => {
  if (!existsSync('/dev/full')) skip('needs /dev/full');
  const prefix = ['sh', '-c', 'exec "$@" 2>/dev/full', 'sh'];
  const node = await workbench().startNode({ config: {}, prefix });
  for (const _ of [1, 2]) expect((await (await localNode({ peers: [node.url] })).ping(node.address)).hops).toBe(1);
  expect((await node.program.stop()).signal).toBe(null);
});
