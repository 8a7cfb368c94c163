// Preloaded into a node: SIGKILL at step KILL_AT_STEP of its writes. A kill from outside seldom hits so short a moment.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

let stepsLeft = Number(process.env.KILL_AT_STEP);
const { writeFileSync, renameSync } = fs;

function step(lastAct) {
  if (stepsLeft-- > 0) return;
  lastAct?.();
  process.kill(process.pid, 'SIGKILL');
}

fs.writeFileSync = (file, content, ...options) => {
  step(() => writeFileSync(file, content.slice(0, content.length >> 1), ...options));
  writeFileSync(file, content, ...options);
  step();
};
fs.renameSync = (from, to) => {
  renameSync(from, to);
  step();
};
syncBuiltinESMExports();
