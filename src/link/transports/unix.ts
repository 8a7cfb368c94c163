import { placeOf } from '../../config/peer-url.js';
import { MeshError } from '../../runtime/error.js';
import { listenError } from '../../runtime/listen-error.js';
import { MAX_SOCKET_PATH_BYTES, removeStaleSocket } from '../../store/socket-file.js';
import type { Transport } from '../transport.js';
import { openServer, SocketConnection } from './socket.js';

function checkedPath(path: string): string {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return path;
  throw new MeshError(
    'INVALID_ARGUMENT',
    `A socket's path has at most ${MAX_SOCKET_PATH_BYTES} bytes. Choose a shorter one.`,
  );
}

export const transport: Transport = {
  dial: async (url, signal) => SocketConnection.dial({ path: checkedPath(url.path) }, placeOf(url), signal),

  async listen(url, accept) {
    const path = checkedPath(url.path);
    try {
      await removeStaleSocket(path);
      const server = await openServer({ path }, (socket) => accept(new SocketConnection(socket, placeOf(url))));
      return { url, close: () => void server.close() };
    } catch (error) {
      throw listenError(error, placeOf(url), '--listen');
    }
  },
};
