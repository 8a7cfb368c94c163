import { createRequire } from 'node:module';
import type Koffi from 'koffi';
import type { LibraryHandle } from 'koffi';

export interface Ffi {
  koffi: typeof Koffi;
  /** The symbols of the running process: the C library, and the OpenSSL inside Node. */
  self: LibraryHandle;
}

let loaded: Ffi | null | undefined;

/** Loads the optional `koffi` package on first use. Gives nothing where it is not installed or has no binary. */
export function loadFfi(): Ffi | undefined {
  if (loaded === undefined) {
    try {
      const koffi: typeof Koffi = createRequire(import.meta.url)('koffi');
      loaded = { koffi, self: koffi.load(null) };
    } catch {
      loaded = null;
    }
  }
  return loaded ?? undefined;
}
