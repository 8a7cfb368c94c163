import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from '../support/programs.js';

/** What `npm test` tells its children would steer the npm commands of a test. */
const env = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^npm_(config_(local_|global_)?prefix|package_|lifecycle_)|^NODE_ENV$/.test(name))
    .map((name) => [name, undefined]),
);

export async function succeed(bench, cwd, ...command) {
  const { code, stdout, stderr } = await bench.run(command, { cwd, env, timeoutMs: 300_000 });
  expect(code, `${command.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** A git repository of the working tree as it is, with nothing installed or built. */
export async function freshRepository(bench) {
  const folder = bench.folder();
  const files = await succeed(bench, ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(folder, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.org', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Copy']])
    await succeed(bench, folder, 'git', ...author, ...args);
  return folder;
}

export async function pack(bench, folder) {
  return join(folder, (await succeed(bench, folder, 'npm', 'pack')).trim().split('\n').at(-1));
}

/** Packs a copy of the present build. Without `prepare`, since other tests are running from that build. */
export function packBuild(bench) {
  const folder = bench.folder();
  for (const name of ['dist', 'docs', 'README.md', 'LICENSE', 'node_modules/tinyqueue'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  delete manifest.scripts.prepare;
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
  return pack(bench, folder);
}

/** Installs into a new project, or with `-g` under a new prefix. */
export async function install(bench, ...args) {
  const folder = bench.folder();
  const isGlobal = args.includes('-g');
  if (!isGlobal) writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  await succeed(
    bench,
    folder,
    'npm',
    'install',
    '--prefix',
    folder,
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    ...args,
  );
  return { folder, bin: join(folder, isGlobal ? 'bin' : 'node_modules/.bin', 'meshnode') };
}

export const FREE_PORTS = ['--listen', 'tcp://127.0.0.1:0', '--admin', '127.0.0.1:0'];

/** Runs two peered nodes from `bin`, checks a ping and the dashboard, and gives the second one's status. */
export async function runPair(bench, bin) {
  const start = async (name, ...flags) => {
    const dir = bench.folder();
    const program = bench.start([bin, 'start', '--dir', dir, '--name', name, ...FREE_PORTS, ...flags], { cwd: dir });
    const [, url, dashboard] = await program.prints(/^Peer with +(\S+).*^Dashboard +(\S+)/ms);
    return { program, url, dashboard, cli: (...args) => succeed(bench, dir, bin, '--dir', dir, ...args) };
  };
  const a = await start('a');
  const b = await start('b', '--peer', a.url);
  expect(await b.cli('ping', 'a', '-c', '1')).toMatch(/1 sent, 1 answered/);
  expect(await (await fetch(b.dashboard)).text()).toContain('app.js');
  for (const [file, type] of Object.entries({ 'app.js': 'javascript', 'app.css': 'css', 'icon.svg': 'svg' })) {
    const response = await fetch(new URL(file, b.dashboard));
    expect([response.status, response.headers.get('content-type')]).toEqual([200, expect.stringContaining(type)]);
    expect(await response.text()).not.toBe('');
  }
  const status = JSON.parse(await b.cli('status', '--json'));
  for (const { program } of [a, b]) expect(await program.stop()).toMatchObject({ code: 0 });
  return status;
}
