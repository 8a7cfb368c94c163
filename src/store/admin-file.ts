import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent, writeAtomically } from './atomic-file.js';

/** How to reach the running node. */
export interface AdminAccess {
  url: string;
  token: string;
}

const pathIn = (dir: string) => join(dir, 'admin.json');

export function writeAdminFile(dir: string, { url, token }: AdminAccess): void {
  writeAtomically(pathIn(dir), `${JSON.stringify({ url, token }, null, 2)}\n`);
}

export function removeAdminFile(dir: string): void {
  rmSync(pathIn(dir), { force: true });
}

/** Gives nothing if no node has left a usable file. */
export function readAdminFile(dir: string): AdminAccess | undefined {
  const stored = readIfPresent(pathIn(dir));
  try {
    const { url, token } = JSON.parse(String(stored));
    return URL.canParse(url) && typeof token === 'string' ? { url, token } : undefined;
  } catch {
    return undefined;
  }
}
