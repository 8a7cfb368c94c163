// Cuts the compiler's declarations down to what the package's entry points reach, so no inner layer is published.
// It relies on the compiler's layout: a statement starts in column 0, and what belongs to it is indented.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

const STATEMENT = /^(?:\/\*\*(?:(?!\*\/).)*\*\/\n)*[a-z][^\n]*\n(?:[ }\])>][^\n]*\n)*/gms;
const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|function|const|enum) (\w+)/;
const LIST = /^(import|export) (?:type )?\{ (.*) \} from '(.*)';/;
const WHOLE_IMPORT = /^import (?:type )?(\* as )?(\w+) from '(.*)';/;

const withoutComments = (text) => text.replace(/^ *\/\*\*.*?\*\/\n/gms, '');
const fileOf = (from, specifier) =>
  specifier.startsWith('.') ? resolve(dirname(from), specifier.replace(/\.js$/, '.d.ts')) : undefined;

/** One item for each name that the file declares, imports or passes on. */
function itemsOf(file) {
  return [...readFileSync(file, 'utf8').matchAll(STATEMENT)].flatMap(([text]) => {
    const code = withoutComments(text);
    const [, verb, names, specifier] = LIST.exec(code) ?? [];
    if (verb) {
      return names
        .split(/, ?/)
        .filter(Boolean)
        .map((entry) => {
          const [original, name = original] = entry.replace(/^type /, '').split(' as ');
          const line = `${verb} ${code.startsWith(`${verb} type`) ? 'type ' : ''}{ ${entry} } from '${specifier}';\n`;
          return { name, original, source: fileOf(file, specifier), text: line, isExported: verb === 'export' };
        });
    }
    const [, star, alias, whole] = WHOLE_IMPORT.exec(code) ?? [];
    if (alias) return [{ name: alias, namespace: star && fileOf(file, whole), text }];
    const [, name] = DECLARATION.exec(code) ?? [];
    if (name) return [{ name, code, text, isExported: code.startsWith('export') }];
    if (/^(export \{\}|import '.*');/.test(code)) return [];
    throw new Error(`declarations.js cannot read this statement of ${file}: ${code}`);
  });
}

/** The declaration files under `dist` of each entry point in package.json. */
export function entryPoints(dist) {
  const { exports } = JSON.parse(readFileSync(new URL('package.json', import.meta.url), 'utf8'));
  const typed = Object.entries(exports).filter(([, { types }]) => types);
  return typed.map(([name, { types }]) => [join('meshnode', name), resolve(dist, types.replace('./dist/', ''))]);
}

/** By file, the items that a user of the package can get at. */
export function publicItems(dist) {
  const files = new Map();
  const kept = new Set();
  const itemsIn = (file) => files.get(file) ?? files.set(file, itemsOf(file)).get(file);
  const keep = (file, name, member) => {
    for (const item of itemsIn(file).filter((candidate) => candidate.name === name)) {
      if (item.namespace && member) keep(item.namespace, member);
      if (kept.has(item)) continue;
      kept.add(item);
      if (item.source) keep(item.source, item.original);
      const code = item.code ?? '';
      for (const [, specifier, used] of code.matchAll(/import\(["'](\..*?)["']\)\.(\w+)/g))
        keep(fileOf(file, specifier), used);
      // A word before a colon names a member or a parameter, and one in quotes is a value.
      for (const [, used, part] of code.replace(/'[^']*'/g, '').matchAll(/\b(\w+)\b(?:\.(\w+))?(?!\??:)/g))
        keep(file, used, part);
    }
  };
  for (const [, file] of entryPoints(dist)) for (const { name } of itemsIn(file)) keep(file, name);
  return new Map([...files].map(([file, items]) => [file, items.filter((item) => kept.has(item))]));
}

export function pruneDeclarations(dist) {
  const files = publicItems(dist);
  for (const name of readdirSync(dist, { recursive: true }).filter((found) => found.endsWith('.d.ts'))) {
    const file = resolve(dist, name);
    const items = files.get(file);
    // Without the empty export, a declaration file exports all that it declares.
    if (items) writeFileSync(file, `${items.map(({ text }) => text).join('')}export {};\n`);
    else rmSync(file);
  }
}
