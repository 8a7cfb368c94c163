import type { Socket } from 'node:net';
import { loadFfi } from '../../runtime/ffi.js';
import { QUEUE } from '../../runtime/limits.js';

const IPPROTO_TCP = 6;
const TCP_NOTSENT_LOWAT: Partial<Record<NodeJS.Platform, number>> = { linux: 25, darwin: 0x201 };

let setsockopt: ((...args: [number, number, number, Int32Array, number]) => number) | undefined;

/**
 * Keeps the kernel's unsent buffer small, so that frames wait in the lanes, where priority and fairness apply.
 * Node has no call for that; without koffi the link works, with more delay under load.
 */
export function tuneTcp(socket: Socket): void {
  socket.setNoDelay(true);
  const option = TCP_NOTSENT_LOWAT[process.platform];
  const descriptor = (socket as { _handle?: { fd?: number } })._handle?.fd;
  if (option === undefined || descriptor === undefined) return;
  setsockopt ??= loadFfi()?.self.func('int setsockopt(int, int, int, void *, uint32_t)');
  setsockopt?.(descriptor, IPPROTO_TCP, option, Int32Array.of(QUEUE.kernelUnsentBytes), 4);
}
