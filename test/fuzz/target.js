import { inspect } from 'node:util';
import { MeshError } from '../../src/runtime/error.js';
import { seeded } from '../support/seeded.js';
import { mutateBytes, mutateValue } from './mutate.js';

/** Runs `parse`. A `MeshError` whose code matches is its documented refusal; anything else that it throws is a finding. */
export function refusing(codes, parse) {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof MeshError && codes.test(error.code))) throw error;
  }
}

const targetOf = (mutate) => (samples, check) => ({
  cases: 500,
  async run(random, cases, note) {
    for (let index = 0; index < cases; index++) {
      const input = samples[index] ?? mutate(random.pick(samples), random);
      note(input);
      await check(input, random);
    }
  },
});

/** Each makes a target of valid samples and a `check(input, random)` that throws on a finding. */
export const ofBytes = targetOf(mutateBytes);
export const ofText = targetOf((text, random) => String(mutateBytes(text, random)));
export const ofValues = targetOf(mutateValue);

/** One round of a target, which the seed, the name and the round's number determine. */
export async function runRound(name, target, round) {
  let [cases, last] = [0];
  try {
    await target.run(seeded(`fuzz ${name} ${round}`), target.cases, (input) => {
      cases++;
      last = input;
    });
    return { cases };
  } catch (error) {
    const input = Buffer.isBuffer(last) ? last.toString('hex') : inspect(last, { depth: 30, maxArrayLength: null });
    return { cases, finding: `${name}, round ${round}, case ${cases}\ninput: ${input}\n${inspect(error)}` };
  }
}
