import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, MeshError, messageOf } from '../runtime/error.js';

const ADVICE: Record<string, string> = {
  ENOSPC: 'The disk is full. Free some space.',
  EDQUOT: 'The disk quota is used up. Free some space.',
  EROFS: 'The file system is read-only. Make it writable, or choose another folder with --dir.',
  EACCES: 'This user may not. Run as the owner of the folder, or choose another with --dir.',
};

/** Whether the disk is full, or the folder read-only. */
export const isUnwritable = (error: unknown): boolean => Object.hasOwn(ADVICE, codeOf(error) ?? '');

export function fileError(action: string, path: string, error: unknown): MeshError {
  const code = codeOf(error) ?? messageOf(error);
  const advice = ADVICE[code] ?? 'Check the path, or choose another folder with --dir.';
  return new MeshError('FILE_FAILED', `Cannot ${action} ${path} (${code}). ${advice}`, { cause: error });
}

export function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw fileError('read', path, error);
  }
}

/**
 * After a crash the file is whole, old or new. Only its owner can read it, from its first byte.
 * The caller holds the folder's lock, so the temporary name is its own.
 */
export function writeAtomically(path: string, content: string): void {
  const temporary = `${path}.new`;
  let created = false;
  try {
    rmSync(temporary, { force: true });
    const descriptor = openSync(temporary, 'wx', 0o600);
    created = true;
    flushed(descriptor, () => writeFileSync(descriptor, content));
    renameSync(temporary, path);
    if (process.platform !== 'win32') flushed(openSync(dirname(path), 'r'));
  } catch (error) {
    if (created) rmSync(temporary, { force: true });
    throw fileError('write', path, error);
  }
}

function flushed(descriptor: number, write?: () => void): void {
  try {
    write?.();
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
