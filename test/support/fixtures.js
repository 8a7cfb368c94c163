import { expect, onTestFinished } from 'vitest';
import { createNode } from '../../src/index.js';
import { Lab, missingForLab } from './lab.js';
import { Workbench } from './programs.js';

export { crypto, identityOf } from './identities.js';

/** Closes `thing` when the test ends. */
export function closing(thing) {
  onTestFinished(() => thing.close());
  return thing;
}

export const workbench = () => closing(new Workbench());

/** Skips the test, with the reason, where namespaces or one of the programs cannot be had. */
export function labFor(skip, ...programs) {
  const reason = missingForLab(...programs);
  if (reason) skip(reason);
  return closing(new Lab());
}

/** A node in this process that listens on a free loopback port. */
export const localNode = async (options) => {
  const node = await createNode({ listen: ['tcp://127.0.0.1:0'], ...options });
  onTestFinished(() => node.close({ timeoutMs: 0 }));
  return node;
};

/** Matches a `MeshError`, for `toThrow`. */
export const coded = (code, message = /./) =>
  expect.objectContaining({ name: 'MeshError', code, message: expect.stringMatching(message) });
