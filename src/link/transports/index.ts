import type { Scheme } from '../../config/peer-url.js';
import type { Transport } from '../transport.js';

const LOADERS: Record<Scheme, () => Promise<{ transport: Transport }>> = {
  tcp: () => import('./tcp.js'),
  unix: () => import('./unix.js'),
};

/** Picks the transport by a URL's scheme, and loads it on first use. */
export const systemTransport: Transport = {
  dial: async (url, signal) => (await LOADERS[url.scheme]()).transport.dial(url, signal),
  listen: async (url, accept) => (await LOADERS[url.scheme]()).transport.listen(url, accept),
};
