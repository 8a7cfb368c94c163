import { lstatSync } from 'node:fs';
import { connect } from 'node:net';
import { codeOf } from '../../src/runtime/error.js';

/** Whether a killed process left this unix socket behind. Listening there would remove it, so that is not tried. */
export async function isAbandoned(path: string): Promise<boolean> {
  try {
    if (!lstatSync(path).isSocket()) return false;
  } catch {
    return false;
  }
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(false);
    });
    socket.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
}
