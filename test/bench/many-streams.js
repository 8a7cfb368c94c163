import { join } from 'node:path';
import { ROOT } from '../support/programs.js';
import { until } from '../support/until.js';
import { report } from './report.js';

const STREAMS = 1_000_000;
const TARGET_BYTES = 2048;
const RESULT = /(\d+) open, (\d+) bytes/;

/** Streams open at once on one link, each having carried a message there and back. */
export async function streams(lab) {
  const node = [
    process.execPath,
    '--expose-gc',
    '--max-old-space-size=6000',
    join(ROOT, 'test/bench/many-streams-node.js'),
    STREAMS,
  ];
  const listener = lab.start(node);
  const dialler = lab.start([...node, (await listener.prints(/at (\S+)/))[1]]);
  await until(() => dialler.ended || RESULT.test(dialler.stdout), { timeoutMs: 600_000, everyMs: 200 });
  listener.child.stdin.write('\n');
  for (const [end, program] of Object.entries({ dialler, listener })) {
    const [open, bytes] = (await program.prints(RESULT)).slice(1).map(Number);
    const figures = `${open} open, ${bytes} bytes of heap and buffers each, target ${TARGET_BYTES}`;
    report(`streams on one link, at the ${end}`, figures, open === STREAMS && bytes <= TARGET_BYTES);
  }
  await lab.close();
}
