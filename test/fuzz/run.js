// npm run fuzz [-- MINUTES [PART-OF-A-NAME]]. MESHNODE_SEED repeats a run; without it each run has a new seed.
import { randomInt } from 'node:crypto';

const [minutes = '15', only = ''] = process.argv.slice(2);
process.env.MESHNODE_SEED ??= String(randomInt(2 ** 31));
// Loaded only now, since they read the seed.
const { runRound } = await import('./target.js');
const { TARGETS } = await import('./targets.js');

const tallies = Object.keys(TARGETS)
  .filter((name) => name.includes(only))
  .map((name) => ({ name, rounds: 0, cases: 0, spentMs: 0, failed: false }));
if (!(Number(minutes) > 0) || tallies.length === 0) {
  console.error('Usage: npm run fuzz [-- MINUTES [PART-OF-A-NAME]]');
  process.exit(2);
}

let current;
function report(finding) {
  current.failed = true;
  console.log(`\nFINDING in ${finding}\n`);
}
process.on('uncaughtException', (error) =>
  report(`${current.name}, round ${current.rounds}, uncaught\n${error?.stack}`),
);

console.log(`Seed ${process.env.MESHNODE_SEED}, ${tallies.length} targets, ${minutes} min`);
const endMs = performance.now() + 60_000 * Number(minutes);
while (performance.now() < endMs) {
  // Each target gets the same time, and stops at its first finding.
  [current] = tallies.filter(({ failed }) => !failed).sort((a, b) => a.spentMs - b.spentMs);
  if (!current) break;
  const startMs = performance.now();
  const { cases, finding } = await runRound(current.name, TARGETS[current.name], current.rounds);
  if (finding) report(finding);
  current.rounds++;
  current.cases += cases;
  current.spentMs += performance.now() - startMs;
}

for (const { name, cases, failed } of tallies)
  console.log(`${String(cases).padStart(11)}  ${name}${failed ? '  FAILED' : ''}`);
const findings = tallies.filter(({ failed }) => failed).length;
const total = tallies.reduce((sum, { cases }) => sum + cases, 0);
console.log(`Seed ${process.env.MESHNODE_SEED}: ${total} cases, ${findings} findings`);
process.exit(findings > 0 ? 1 : 0);
