import type { IncomingMessage } from 'node:http';
import { isLoopback, parseHostPort, unmapped } from '../config/host-port.js';
import { codeOf, MeshError } from '../runtime/error.js';
import { TokenBucket } from '../runtime/token-bucket.js';
import type { AdminGate } from './gate.js';
import { ADMIN } from './limits.js';
import { checkRemoteRoute, remoteCallerOf } from './remote.js';

export const SECURITY_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

/** A browser cannot set a header on a WebSocket, so there the token may come as a subprotocol. */
function tokenOf({ headers }: IncomingMessage): string {
  const offered = headers.upgrade && /(?:^|[ ,])bearer\.([\w-]+)/.exec(headers['sec-websocket-protocol'] ?? '');
  return (/^Bearer +(.*)$/i.exec(headers.authorization ?? '') || offered || [])[1] ?? '';
}

function hostOf({ headers }: IncomingMessage): string | undefined {
  try {
    return parseHostPort(headers.host ?? '', { port: 80 }).host;
  } catch {
    return undefined;
  }
}

/** What every request must pass, whether it goes on to a route or becomes a WebSocket. */
export class Guards {
  private readonly budget = new TokenBucket(ADMIN.requestRate);
  private readonly anonymousBudget = new TokenBucket(ADMIN.anonymousRate);

  constructor(private readonly gate: AdminGate) {}

  /** Throws the refusal. */
  check(request: IncomingMessage, isPublic: boolean, route?: string): void {
    try {
      this.examine(request, isPublic, route);
    } catch (error) {
      // A limit is counted where it is answered, with those of the routes.
      if (codeOf(error) !== 'LIMIT_REACHED') this.gate.settings.context.drops.count('refused');
      throw error;
    }
  }

  private examine(request: IncomingMessage, isPublic: boolean, route?: string): void {
    const isRemote = remoteCallerOf(request) !== undefined;
    const authorized = isRemote || this.gate.credentials.isToken(tokenOf(request));
    if (authorized) this.gate.connections.trust(request.socket);
    if (!(authorized ? this.budget : this.anonymousBudget).take(this.gate.settings.context.clock.now())) {
      throw new MeshError('LIMIT_REACHED', 'There are too many requests. Wait a second, and try again.');
    }
    if (isRemote) checkRemoteRoute(`${request.method} ${route}`);
    else this.checkHost(request);
    checkOrigin(request);
    if (!authorized && !isPublic) {
      const advice = 'Send "Authorization: Bearer TOKEN", with the token from admin.json in the node\'s folder.';
      throw new MeshError('UNAUTHORIZED', `The token is missing or wrong. ${advice}`);
    }
    checkContentType(request);
  }

  /** A page that has pointed its own name at this address (DNS rebinding) still sends that name. */
  private checkHost(request: IncomingMessage): void {
    const host = hostOf(request);
    const own = [this.gate.place?.host, request.socket.localAddress && unmapped(request.socket.localAddress)];
    if (host && (isLoopback(host) || own.includes(host) || this.gate.settings.hosts().includes(host))) return;
    throw new MeshError(
      'REFUSED',
      'The admin API does not answer to this host name. Add it to adminHosts in the config.',
    );
  }
}

function checkOrigin({ headers: { origin, host } }: IncomingMessage): void {
  if (origin === undefined || origin === `http://${host}` || origin === `https://${host}`) return;
  throw new MeshError(
    'REFUSED',
    'The admin API does not answer pages of another origin. Use the dashboard that it serves.',
  );
}

/** A form on another site can send anything but JSON. */
function checkContentType({ headers }: IncomingMessage): void {
  const type = headers['content-type'];
  if (type === undefined || /^application\/json\s*(;|$)/i.test(type)) return;
  throw new MeshError('UNSUPPORTED_TYPE', 'The admin API takes only JSON. Send "Content-Type: application/json".');
}
