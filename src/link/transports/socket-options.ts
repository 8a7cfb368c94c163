import { loadFfi } from '../../runtime/ffi.js';

interface Handle {
  readonly fd?: number;
  recvStop?(): void;
}

let setsockopt: ((...args: [number, number, number, Int32Array, number]) => number) | undefined;

/** Node's own object behind a socket: on a TCP socket itself, and in a UDP socket's hidden state. */
export function handleOf(socket: object): Handle | undefined {
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  return state ? Reflect.get(socket, state)?.handle : Reflect.get(socket, '_handle');
}

/** Node offers no descriptor, but its handles have one. */
export function descriptorOf(socket: object): number | undefined {
  const descriptor = handleOf(socket)?.fd ?? -1;
  return descriptor < 0 ? undefined : descriptor;
}

/** Sets an integer option that Node has no call for. False where that cannot be done; callers must work without it. */
export function setSocketOption(socket: object, level: number, option: number, value: number): boolean {
  const descriptor = descriptorOf(socket);
  if (descriptor === undefined) return false;
  setsockopt ??= loadFfi()?.self.func('int setsockopt(int, int, int, void *, uint32_t)');
  return setsockopt?.(descriptor, level, option, Int32Array.of(value), 4) === 0;
}
