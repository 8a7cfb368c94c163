// Makes a checkout ready to run: installs the locked dependencies and compiles, each only when out of date.
import { execSync } from 'node:child_process';
import { chmodSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('.', import.meta.url)));

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const tree = (folder) => [folder, ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name))];
// Standard output belongs to the command that runs next.
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

try {
  const installedAt = changedAt('node_modules/typescript') && changedAt('node_modules/.package-lock.json');
  if (installedAt < changedAt('package-lock.json')) run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');

  const inputs = ['tsconfig.json', 'package-lock.json', ...tree('src'), ...tree('cmd'), ...tree('web')];
  if (inputs.some((path) => changedAt(path) > changedAt('dist/.built'))) {
    rmSync('dist', { recursive: true, force: true });
    run('npx --no-install tsc');
    run('node web/build.js');
    chmodSync('dist/cmd/meshnode.js', 0o755);
    writeFileSync('dist/.built', '');
  }
} catch (error) {
  console.error(`The build stopped. ${error.message}`);
  process.exit(1);
}
