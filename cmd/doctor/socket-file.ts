import { lstatSync } from 'node:fs';
import { isAbandoned } from '../../src/store/socket-file.js';

/** Whether a killed process left this unix socket behind. Listening there would remove it, so that is not tried. */
export async function isStaleSocket(path: string): Promise<boolean> {
  try {
    return lstatSync(path).isSocket() && (await isAbandoned(path));
  } catch {
    return false;
  }
}
