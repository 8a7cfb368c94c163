import type { Config } from '../../src/config/config.js';
import { codeOf, messageOf } from '../../src/runtime/error.js';
import type { State } from '../../src/store/state.js';
import { type Claim, claimsOf } from './claims.js';
import { type Finding, ok, problem, warning } from './finding.js';
import type { RunningNode } from './running-node.js';
import { isStaleSocket } from './socket-file.js';

/** Binds all places at once, as a start would, so that two settings with one port are found too. */
export async function checkPorts(config: Config, state: State | undefined, node: RunningNode): Promise<Finding[]> {
  const bound: { close(): unknown }[] = [];
  const outcomes: (Finding | { claim: Claim; error: unknown })[] = [];
  for (const claim of claimsOf(config, state, typeof node === 'object' ? node : undefined)) {
    const { check, place, socketPath } = claim;
    if (claim.held) outcomes.push(ok(check, `${place} is held by the running node.`));
    else if (socketPath && (await isStaleSocket(socketPath)))
      outcomes.push(ok(check, `${place} was left by a killed process; the next start replaces it.`));
    else {
      try {
        bound.push(await claim.bind());
        outcomes.push(ok(check, `${place} ${claim.anyPort ? 'gets a free port at each start' : 'is free'}.`));
      } catch (error) {
        outcomes.push({ claim, error });
      }
    }
  }
  for (const server of bound) await server.close();

  const findings: Finding[] = [];
  for (const outcome of outcomes)
    findings.push('claim' in outcome ? await explain(outcome.claim, outcome.error, node) : outcome);
  return findings;
}

async function explain(claim: Claim, error: unknown, node: RunningNode): Promise<Finding> {
  const { check, place, setting } = claim;
  const report = claim.optional ? warning : problem;
  const inUse = codeOf(error) === 'ADDRESS_IN_USE';
  if (inUse && (await bindsAlone(claim)))
    return report(check, `${place} is also taken by another setting of this node. Choose another with ${setting}.`);
  if (inUse && node === 'unasked')
    return warning(
      check,
      `${place} is in use, probably by the running node. Stop that, and run this again to be sure.`,
    );
  // It may well have been started with flags, and be again.
  if (typeof node === 'object') return warning(check, `${messageOf(error)} The running node does not use it.`);
  return report(check, messageOf(error));
}

async function bindsAlone(claim: Claim): Promise<boolean> {
  try {
    await (await claim.bind()).close();
    return true;
  } catch {
    return false;
  }
}
