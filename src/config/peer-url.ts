import { MeshError } from '../runtime/error.js';
import { LINK } from '../runtime/limits.js';
import { formatHostPort, parseHostPort } from './host-port.js';

export const DEFAULT_PORT = 6374;

/** What one end asks of a link. In a URL: `?key=HEX`, `?cost=N` and `?maxFrame=N`. */
export interface LinkOptions {
  /** The public key that the other end must have, in hex. */
  readonly key?: string | undefined;
  /** Stands in for the measured cost. */
  readonly cost?: number | undefined;
  /** Sources keep their data frames within this many bytes, so that a slow link is never long busy with one. */
  readonly maxFrame?: number | undefined;
}

export type Scheme = 'tcp' | 'unix';

export interface PeerUrl {
  readonly scheme: Scheme;
  /** Empty, with port 0, for `unix`. */
  readonly host: string;
  readonly port: number;
  readonly path: string;
  readonly options: LinkOptions;
}

const invalid = (message: string) => new MeshError('INVALID_ARGUMENT', message);

/** Reads a URL as people type it. `new URL` would refuse a zone, a missing scheme and stray spaces. */
export function parsePeerUrl(input: string, use: 'dial' | 'listen' = 'dial'): PeerUrl {
  const [, schemeText = 'tcp', rest = '', query = ''] =
    /^(?:([a-z][a-z0-9+.-]*)\s*:\s*\/\/)?([^?]*)(?:\?(.*))?$/is.exec(input.trim()) ?? [];
  const scheme = schemeText.toLowerCase();
  const options = parseOptions(query);
  const place = rest.trim();

  if (scheme === 'unix') {
    if (!place) throw invalid('A unix:// URL needs a path, like unix:///run/meshnode/peer.sock.');
    return { scheme, host: '', port: 0, path: place, options };
  }
  if (scheme !== 'tcp') throw invalid(`"${scheme}://" is not a link type. Use tcp:// or unix://.`);
  const authority = place.replace(/\s*\/+$/, '');
  if (/[/@]/.test(authority))
    throw invalid('A tcp:// URL has only a host and a port, like tcp://hub.example.org:6374.');
  const { host, port } = parseHostPort(authority, { port: DEFAULT_PORT, ...(use === 'listen' && { host: '::' }) });
  if (use === 'dial' && port === 0)
    throw invalid('Port 0 cannot be dialled. "meshnode status" there shows the real port.');
  return { scheme, host, port, path: '', options };
}

function parseOptions(query: string): LinkOptions {
  const options: { -readonly [Key in keyof LinkOptions]: LinkOptions[Key] } = {};
  for (const [name, text] of new URLSearchParams(query)) {
    const option = name.trim().toLowerCase();
    const value = text.trim();
    if (option === 'key') options.key = value.toLowerCase();
    else if (option === 'cost') options.cost = Number(value);
    else if (option === 'maxframe') options.maxFrame = Number(value);
    else throw invalid(`"${name}" is not a link option. Use key, cost or maxFrame.`);
  }
  return checkLinkOptions(options);
}

export function checkLinkOptions(options: LinkOptions): LinkOptions {
  const checkRange = (name: 'cost' | 'maxFrame', min: number, max: number) => {
    const value = options[name];
    if (value === undefined || (Number.isInteger(value) && value >= min && value <= max)) return;
    throw invalid(`A link's ${name} is a whole number from ${min} to ${max}.`);
  };
  checkRange('cost', 1, LINK.maxCost);
  checkRange('maxFrame', LINK.minFrameBytes, LINK.maxFrameBytes);
  if (options.key !== undefined && !/^[0-9a-f]{64}$/i.test(options.key)) {
    throw invalid('A pinned key has 64 hex digits. "meshnode status" on the other node shows its key.');
  }
  return options;
}

/** The URL without its options. Two URLs with the same place are the same peer. */
export function placeOf(url: PeerUrl): string {
  return `${url.scheme}://${url.scheme === 'unix' ? '' : formatHostPort(url)}${url.path}`;
}

/** The one spelling of a URL. */
export function formatPeerUrl(url: PeerUrl): string {
  const { key, cost, maxFrame } = url.options;
  const query = Object.entries({ key, cost, maxFrame }).flatMap(([name, value]) => (value ? [`${name}=${value}`] : []));
  return placeOf(url) + (query.length > 0 ? `?${query.join('&')}` : '');
}
