import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/config-file.js';
import { workbench } from '../support/fixtures.js';
import { ROOT } from '../support/programs.js';

const pages = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const examples = (language) =>
  pages.flatMap((page) => {
    const blocks = readFileSync(join(ROOT, page), 'utf8').matchAll(
      new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'),
    );
    return [...blocks].map(([, code], index) => [`${page}, example ${index + 1}`, code]);
  });

test.each(examples('js'))('%s prints what it says, and ends by itself', async (_, code) => {
  const expected = [...code.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => `${line}\n`).join('');
  expect(expected).not.toBe('');
  const options = { input: code, cwd: ROOT, env: { NO_COLOR: '1', FORCE_COLOR: undefined } };
  expect(await workbench().run([process.execPath, '--input-type=module'], options)).toMatchObject({
    code: 0,
    stdout: expected,
    stderr: '',
  });
});

test.each(examples('yaml'))('%s is a valid config', (name, code) => {
  expect(parseConfig(code, name)).not.toEqual(parseConfig('', name));
});
