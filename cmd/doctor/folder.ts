import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { CryptoBackend } from '../../src/crypto/backend.js';
import { Identity } from '../../src/identity/identity.js';
import { messageOf } from '../../src/runtime/error.js';
import { fileError } from '../../src/store/atomic-file.js';
import { identityPath, loadSeed } from '../../src/store/identity-file.js';
import { type State, StateStore } from '../../src/store/state.js';
import { counted } from '../terminal/units.js';
import { type Finding, ok, problem } from './finding.js';
import { checkMode } from './modes.js';

export function checkFolder(dir: string): Finding[] {
  let nearest = dir;
  while (!existsSync(nearest) && dirname(nearest) !== nearest) nearest = dirname(nearest);
  try {
    if (!statSync(nearest).isDirectory())
      return [problem('folder', `${nearest} is not a folder. Move it away, or choose another with --dir.`)];
    accessSync(nearest, constants.W_OK | constants.X_OK);
  } catch (error) {
    return [problem('folder', fileError(nearest === dir ? 'write in' : 'create', dir, error).message)];
  }
  if (nearest !== dir) return [ok('folder', `${dir} does not exist yet; the first start creates it.`)];
  const open = checkMode('folder', dir);
  return open.length > 0 ? open : [ok('folder', `${dir} is writable.`)];
}

export function checkIdentity(dir: string, crypto?: CryptoBackend): { publicKey?: string; findings: Finding[] } {
  const path = identityPath(dir);
  // Asked first, because `loadSeed` would make one.
  if (!existsSync(path)) return { findings: [ok('identity', `Found no ${path}; the first start makes a key.`)] };
  const open = checkMode('identity', path, "the node's private key");
  try {
    const seed = loadSeed(dir);
    const identity = crypto && new Identity(crypto, seed);
    const found = ok('identity', `${path} holds ${identity ? `the key of ${identity.address}` : 'a key'}.`);
    return { publicKey: identity?.publicKey.toString('hex'), findings: [found, ...open] };
  } catch (error) {
    return { findings: [problem('identity', messageOf(error)), ...open] };
  }
}

export function checkState(dir: string): { state?: State; findings: Finding[] } {
  const path = join(dir, 'state.json');
  if (!existsSync(path)) return { findings: [ok('state', 'Nothing has been added at run time.')] };
  try {
    const state = new StateStore(dir).current;
    const counts = [
      counted(state.peers.length, 'peer'),
      counted(state.friends.size, 'friend'),
      counted(state.services.size, 'service'),
      counted(state.forwards.length, 'forward'),
    ];
    const open = checkMode('state', path, 'peer URLs and tokens');
    return { state, findings: [ok('state', `${path} has ${counts.join(', ')}.`), ...open] };
  } catch (error) {
    return { findings: [problem('state', messageOf(error))] };
  }
}
