import { loadFfi } from '../../runtime/ffi.js';

interface Handle {
  readonly fd?: number;
}

let setsockopt: ((...args: [number, number, number, Int32Array, number]) => number) | undefined;

/** Node offers no descriptor, but its handles have one: on a TCP socket itself, and in a UDP socket's hidden state. */
function descriptorOf(socket: object): number | undefined {
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  const handle: Handle | undefined = state ? Reflect.get(socket, state)?.handle : Reflect.get(socket, '_handle');
  return handle?.fd;
}

/** Sets an integer option that Node has no call for. False where that cannot be done; callers must work without it. */
export function setSocketOption(socket: object, level: number, option: number, value: number): boolean {
  const descriptor = descriptorOf(socket);
  if (descriptor === undefined || descriptor < 0) return false;
  setsockopt ??= loadFfi()?.self.func('int setsockopt(int, int, int, void *, uint32_t)');
  return setsockopt?.(descriptor, level, option, Int32Array.of(value), 4) === 0;
}
