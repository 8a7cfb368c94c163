import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workbench } from '../support/fixtures.js';
import { missingPrograms } from '../support/lab.js';
import { MESHNODE, ROOT } from '../support/programs.js';

const COMPLETIONS = {
  tracer: ['traceroute'],
  'peer a': ['add'],
  'start --lis': ['--listen'],
  '--dir status peer a': ['add'],
  'peer add --di': ['--dir'],
  'completion ': ['bash', 'fish', 'zsh'],
  'ping --lis': [],
};

/** Each prints what the shell offers for the line. The zsh one stands in for the line editor, which needs a terminal. */
const ASK = {
  bash: (line) => `COMP_WORDS=(meshnode ${line.replace(/ $/, " ''")}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
    $(complete -p meshnode | sed 's/.*-F \\([^ ]*\\).*/\\1/'); echo "\${COMPREPLY[*]}"`,
  zsh: (line) => `words=(meshnode ${line.replace(/ $/, " ''")}); CURRENT=$#words; PREFIX=$words[-1]
    compadd() { shift; print -r -- \${(M)@:#$PREFIX*} }; $_comps[meshnode]`,
  fish: (line) => `echo (complete -C 'meshnode ${line}' | cut -f1)`,
};

test.for(Object.keys(ASK))('%s completes commands, flags and choices', async (shell, { skip }) => {
  if (missingPrograms(shell)) skip(missingPrograms(shell));
  const bench = workbench();
  const cwd = bench.folder();
  writeFileSync(join(cwd, '.script'), (await bench.run([...MESHNODE, 'completion', shell])).stdout);
  const setUp = shell === 'zsh' ? 'autoload compinit; compinit -u -D' : '';
  const script = [setUp, 'source ./.script', ...Object.keys(COMPLETIONS).map(ASK[shell])].join('\n');
  const home = bench.folder();
  const { stdout, stderr } = await bench.run([shell, '-c', script], { cwd, env: { HOME: home } });
  expect(stderr).toBe('');
  const offered = stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split(' ').filter(Boolean).sort());
  expect(offered).toEqual(Object.values(COMPLETIONS));
});

test('an unknown shell is a usage error that names the known ones', async () => {
  const { code, stderr } = await workbench().run([...MESHNODE, 'completion', 'csh']);
  expect([code, stderr]).toEqual([2, expect.stringMatching(/bash, zsh, fish/)]);
});

test('the systemd unit verifies, and is rated as little exposed', async ({ skip }) => {
  if (missingPrograms('systemd-analyze')) skip(missingPrograms('systemd-analyze'));
  const analyze = (...args) => workbench().run(['systemd-analyze', ...args, join(ROOT, 'docs/meshnode.service')]);
  const { code, stderr } = await analyze('verify');
  expect([code, stderr]).toEqual([0, expect.not.stringContaining('meshnode')]);
  expect(await analyze('security', '--offline=true', '--threshold=25')).toMatchObject({ code: 0 });
});
