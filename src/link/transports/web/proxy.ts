/** Which HTTP proxy the environment names for a URL. */
import { unescape as percentDecode } from 'node:querystring';
import { getProxyForUrl } from 'proxy-from-env';
import { formatHostPort, type HostPort } from '../../../config/host-port.js';
import type { PeerUrl } from '../../../config/peer-url.js';
import { MeshError } from '../../../runtime/error.js';
import { usesTls, withoutZone } from './certificates.js';

export interface HttpProxy extends HostPort {
  readonly secure: boolean;
  /** For messages. The credentials are in `headers` and nowhere else. */
  readonly label: string;
  readonly headers: Readonly<Record<string, string>>;
}

export function proxyFor(url: PeerUrl): HttpProxy | undefined {
  for (const protocol of usesTls(url) ? ['https'] : ['http', 'https']) {
    const variable = `${protocol.toUpperCase()}_PROXY`;
    const value = (process.env[variable.toLowerCase()] || process.env[variable])?.trim();
    if (!value) continue;
    // The library only judges NO_PROXY: it would take a bare `proxy:3128` for one that speaks TLS.
    const applies = getProxyForUrl(`${protocol}://${formatHostPort({ host: withoutZone(url.host), port: url.port })}`);
    return applies ? parseProxy(variable, value) : undefined;
  }
  return undefined;
}

export function parseProxy(variable: string, value: string): HttpProxy {
  const text = value.includes('://') ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An "@" behind the host means that a password was cut at a "/", "?" or "#", and its start taken for the port.
  if (!url || !/^https?:$/.test(url.protocol) || `${url.pathname}${url.search}${url.hash}`.includes('@')) {
    const advice = 'Write it like http://user:password@proxy.example:3128, with the password percent-encoded.';
    throw new MeshError('INVALID_CONFIG', `${variable} is not the URL of an HTTP proxy. ${advice}`);
  }
  const secure = url.protocol === 'https:';
  const place = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || (secure ? 443 : 80)) };
  const login = Buffer.from(`${percentDecode(url.username)}:${percentDecode(url.password)}`).toString('base64');
  return {
    ...place,
    secure,
    label: `${formatHostPort(place)} (${variable})`,
    headers: url.username || url.password ? { 'proxy-authorization': `Basic ${login}` } : {},
  };
}
