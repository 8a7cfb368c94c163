// The folder is only read: a node started on it would dial its peers and bind its ports.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/config-file.js';
import { Identity } from '../../src/identity/identity.js';
import { loadSeed } from '../../src/store/identity-file.js';
import { StateStore } from '../../src/store/state.js';
import { crypto, workbench } from '../support/fixtures.js';
import { fixture, fixturePath } from './version-1.js';

function copy() {
  const dir = workbench().folder();
  cpSync(fixturePath('folder'), dir, { recursive: true });
  return dir;
}

const plain = (_, value) => (value instanceof Map ? Object.fromEntries(value) : value);

test('the key gives the same address', () => {
  expect(String(new Identity(crypto, loadSeed(copy())).address)).toBe('fd6d:3784:728a:e730:9eab:a5d:b90c:b18b');
});

test('every config key means what it did', () => {
  const path = join(copy(), 'config.yaml');
  const config = parseConfig(readFileSync(path, 'utf8'), path);
  expect(JSON.parse(JSON.stringify(config, plain))).toMatchObject(fixture('config-as-read.json'));
});

test('every state key is read, and is still there after a save', () => {
  const dir = copy();
  new StateStore(dir).update({});
  const { version: _, ...kept } = fixture('folder/state.json');
  expect(JSON.parse(readFileSync(join(dir, 'state.json'), 'utf8'))).toMatchObject(kept);
});
