import type { ArrivalLink } from '../frame/frame.js';
import type { Address } from '../identity/address.js';
import { LINK } from '../runtime/limits.js';
import type { Link } from './link.js';

/** A directly linked node. It keeps its label while its links come and go; one of them carries the traffic. */
export class Neighbour implements ArrivalLink {
  /** Set by the switch. */
  label = 0;
  readonly address: Address;
  /** The first is the active one; the others stand by. */
  readonly links: Link[];
  /** Once the last link is gone this is still that link, which drops what it is given. */
  active: Link;

  constructor(first: Link) {
    this.address = first.agreement.remote.address;
    this.links = [first];
    this.active = first;
  }

  get name(): string | undefined {
    return this.active.agreement.remote.name;
  }

  get isUp(): boolean {
    return this.links.length > 0;
  }

  add(link: Link): void {
    this.links.push(link);
    this.choose();
  }

  remove(link: Link): void {
    this.links.splice(this.links.indexOf(link), 1);
    this.choose();
  }

  /** By values that both ends know, so that they agree without a word. */
  private choose(): void {
    this.links.sort((a, b) => rankOf(a) - rankOf(b) || Buffer.compare(a.agreement.hash, b.agreement.hash));
    this.active = this.links[0] ?? this.active;
  }
}

function rankOf({ agreement: { options, remote } }: Link): number {
  return Math.max(options.cost ?? 0, remote.cost ?? 0) || LINK.hopPenalty;
}
