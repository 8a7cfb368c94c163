// Each public surface as a list of facts. An addition adds facts; a change that breaks a user takes one away.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { entryPoints, publicItems } from '../../declarations.js';
import { MESHNODE, ROOT } from '../support/programs.js';

const unique = (facts) => [...new Set(facts)].sort();

/** Read from the fish script, which lists every command with its flags, and which of them take a value. */
export function cliFacts() {
  const { stdout } = spawnSync(MESHNODE[0], [MESHNODE[1], 'completion', 'fish'], { encoding: 'utf8' });
  const rules = [...stdout.matchAll(/^complete .*?_at '(.*?)'" (?:-f -a '(.*)'|(?:-s (\w) )?(?:-l (\S+) )?(-rF)?)/gm)];
  return unique(
    rules.flatMap(([, path, words, short, long, valued]) => {
      if (words) return words.split(' ').map((word) => `${path} ${word}`);
      const isInherited = path !== 'meshnode' && ['dir', 'node', 'help', 'version'].includes(long);
      const flags = isInherited ? [] : [short && `-${short}`, long && `--${long}`].filter(Boolean);
      return flags.map((flag) => `${path} ${flag}${valued ? ' VALUE' : ''}`);
    }),
  );
}

/** Compiles the declarations into `folder`. Gives the exports, and each reachable type's members, types and fixed words. */
export function libraryFacts(folder) {
  spawnSync(join(ROOT, 'node_modules/.bin/tsc'), ['--emitDeclarationOnly', '--outDir', folder], { cwd: ROOT });
  const files = publicItems(folder);
  const exported = entryPoints(folder).flatMap(([entry, file]) =>
    files.get(file).map(({ name, text }) => `${entry} exports ${/\btype\b/.test(text) ? 'type ' : ''}${name}`),
  );
  const members = [...files.values()].flat().flatMap(({ name, code = '' }) => {
    const found = code.matchAll(/^ {4}(?!private )(?:(?:static|readonly|get|set) )*(\w+\??)(?:: ([\w[\] |]+);$)?/gm);
    return [...found].map(([, member, type]) => `${name}.${member}${type ? `: ${type}` : ''}`);
  });
  // Error codes, strategies and the like.
  const words = [...files.values()]
    .flat()
    .flatMap(({ name, code = '' }) =>
      [...code.replace(/\b(Omit|Pick)<.*?>/g, '').matchAll(/['"]([\w-]+)['"]/g)].map(
        ([, word]) => `${name} has '${word}'`,
      ),
    );
  return unique([...exported, ...members, ...words]);
}

export async function describeApi({ admin }) {
  const headers = { authorization: `Bearer ${admin.token}` };
  return (await fetch(`${admin.url}/api/v1/openapi.json`, { headers })).json();
}

const PROSE = ['description', 'summary', 'title'];

/** What a client may count on, and what it must send. */
export function apiFacts({ paths }) {
  const leaves = (value, at) => {
    if (typeof value !== 'object' || value === null) return [`${at} = ${value}`];
    const entries = Array.isArray(value) ? value.map((item) => [item?.name ?? '', item]) : Object.entries(value);
    const kept = entries.filter(([key, item]) => !PROSE.includes(key) || typeof item !== 'string');
    return [at, ...kept.flatMap(([key, item]) => leaves(item, `${at} ${key}`))];
  };
  const offers = unique(leaves(paths, ''));
  const isDemand = (fact) => / (requestBody|parameters) .*\brequired +=/.test(fact) && !fact.endsWith('= false');
  return {
    offers: offers.filter((fact) => !isDemand(fact) && !fact.endsWith('required = false')),
    demands: offers.filter(isDemand),
  };
}
