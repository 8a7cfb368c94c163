import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readdirSync, realpathSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MAX_SOCKET_PATH_BYTES } from '../config/endpoint.js';
import { codeOf, MeshError } from '../runtime/error.js';
import { fileError, isUnwritable, readIfPresent } from './atomic-file.js';
import { identityPath } from './identity-file.js';
import { isAbandoned, removeStaleSocket } from './socket-file.js';

const LOCK_NAME = /^lock-[0-9a-f]{8}$/;

/**
 * Keeps a second node out of a folder, and returns what lets go of it.
 *
 * The lock is a listening socket, because the system ends it with its process: nothing to clean up after a kill,
 * and no process id that may be reused or mean something else in a container. Each starter binds its own and then
 * looks for others, so two at once cannot both win.
 */
export async function lockFolder(dir: string): Promise<() => void> {
  const own = `lock-${randomBytes(4).toString('hex')}`;
  const server = createServer((socket) => socket.destroy()).unref();
  let place: Place | undefined;
  const unlock = () => {
    server.close();
    place?.close?.();
    place = undefined;
  };
  try {
    if (process.platform === 'win32') {
      await once(server.listen(`\\\\.\\pipe\\${shortNameOf(dir)}`), 'listening');
      return unlock;
    }
    place = placeFor(dir, own);
    const spare = spareFor(dir);
    let isFree = removeStaleSocket;
    try {
      await once(server.listen(join(place.path, own)), 'listening');
      if (spare && !(await isAbandoned(spare))) throw locked(dir);
    } catch (error) {
      if (!spare || !isUnwritable(error)) throw error;
      await once(server.listen(spare), 'listening');
      isFree = isAbandoned;
    }
    const others = readdirSync(place.path).filter((name) => LOCK_NAME.test(name) && name !== own);
    for (const name of others) if (!(await isFree(join(place.path, name)))) throw locked(dir);
    return unlock;
  } catch (error) {
    unlock();
    if (error instanceof MeshError) throw error;
    throw codeOf(error) === 'EADDRINUSE' ? locked(dir) : fileError('lock', dir, error);
  }
}

/**
 * Where the lock goes when the folder takes no new file: Linux's abstract sockets need no disk. Any user may bind
 * one, so the key goes into the name, and others cannot work it out.
 */
function spareFor(dir: string): string | undefined {
  const key = process.platform === 'linux' && readIfPresent(identityPath(dir));
  return key ? `\0meshnode-${createHash('sha256').update(realpathSync(dir)).update(key).digest('hex')}` : undefined;
}

interface Place {
  path: string;
  close?(): void;
}

/** A way to the folder that is short enough for a socket's path. */
function placeFor(dir: string, name: string): Place {
  if (Buffer.byteLength(join(dir, name)) <= MAX_SOCKET_PATH_BYTES) return { path: dir };
  if (process.platform === 'linux') {
    const descriptor = openSync(dir, 'r');
    return { path: `/proc/self/fd/${descriptor}`, close: () => closeSync(descriptor) };
  }
  const path = join(tmpdir(), shortNameOf(dir));
  mkdirSync(path, { recursive: true, mode: 0o700 });
  return { path };
}

const shortNameOf = (dir: string) =>
  `meshnode-${createHash('sha256').update(realpathSync(dir)).digest('hex').slice(0, 16)}`;

const locked = (dir: string) =>
  new MeshError(
    'FOLDER_LOCKED',
    `Another node runs in ${dir}. End it with "meshnode stop", or give this one its own --dir.`,
  );
