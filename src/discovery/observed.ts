import { isIpAddress } from '../config/ip-ranges.js';
import { parsePeerUrl } from '../config/peer-url.js';
import { isWhole } from '../frame/control.js';
import type { Neighbour } from '../link/neighbour.js';
import type { Neighbours } from '../link/neighbours.js';

export interface Sighting {
  readonly host: string;
  /** Only when it was seen over UDP. */
  readonly port: number | undefined;
}

/** Neighbours tell each other where they see each other, which from behind a NAT nobody can know by itself. */
export class Observed {
  private readonly sightings = new WeakMap<Neighbour, Sighting[]>();

  constructor(private readonly neighbours: Neighbours) {
    neighbours.on('up', (neighbour) => this.tell(neighbour));
    neighbours.on('change', (neighbour) => this.tell(neighbour));
    neighbours.on('control', (neighbour, { kind, seen }) => {
      if (kind === 'observed' && Array.isArray(seen))
        this.sightings.set(neighbour, seen.slice(0, 2).flatMap(readSighting));
    });
  }

  /** Those over UDP first. */
  all(): Sighting[] {
    const all = [...this.neighbours.all()].flatMap((neighbour) => this.sightings.get(neighbour) ?? []);
    return all.sort((a, b) => Number(b.port !== undefined) - Number(a.port !== undefined));
  }

  private tell({ links, active }: Neighbour): void {
    // What a node dialled is only what it typed. Behind a web server, the address seen is that server's.
    const urls = links.filter(({ dialled, url }) => !dialled && /^(udp|tcp|tls|obfs):/.test(url)).map(({ url }) => url);
    const seen = urls
      .sort()
      .reverse()
      .slice(0, 2)
      .map((url) => {
        const { host, port } = parsePeerUrl(url.replace(/^\w+/, 'tcp'), 'listen');
        return url.startsWith('udp') ? [host, port] : [host];
      });
    if (seen.length > 0) active.sendControl({ kind: 'observed', seen });
  }
}

function readSighting(item: unknown): Sighting[] {
  const [host, port]: unknown[] = Array.isArray(item) ? item : [];
  return isIpAddress(host) ? [{ host, port: isWhole(port, 1, 65_535) ? port : undefined }] : [];
}
