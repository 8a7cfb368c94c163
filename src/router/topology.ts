import type { Address } from '../identity/address.js';
import { AddressMap } from '../identity/address-map.js';
import type { Clock } from '../runtime/clock.js';
import { ROUTER } from '../runtime/limits.js';
import { type Announcement, addressKey, type LinkClaim } from './announcement.js';

const HEAP_BYTES_AN_ITEM = 220;

/** One direction of a link. */
export interface Edge {
  readonly from: KnownNode;
  readonly claim: LinkClaim;
  /** The other direction. Only an edge that has one counts, so nobody can invent a link to an honest node. */
  twin: Edge | undefined;
  /** Its own end has reported it dead, ahead of an announcement that says so. */
  suspended: boolean;
}

export class KnownNode {
  readonly key: string;
  /** By the other end's key. */
  edges = new Map<string, Edge>();
  /** When it was last known to be joined to this node by links that both ends announce. */
  connectedAtMs: number;

  constructor(
    public announcement: Announcement,
    nowMs: number,
  ) {
    this.key = addressKey(announcement.address.bytes);
    this.connectedAtMs = nowMs;
  }

  get address(): Address {
    return this.announcement.address;
  }
}

/** The latest announcement of every known node, joined into a graph. */
export class Topology {
  /** Rises with every change that may alter a path. */
  version = 0;
  /** Rises with every stored announcement. */
  revision = 0;
  private readonly byKey = new Map<string, KnownNode>();
  private readonly byAddress = new AddressMap<KnownNode>();
  private storedBytes = 0;
  private connectedNodes = new Set<KnownNode>();
  private connectedVersion = -1;
  private crowdedOutAtMs = -Infinity;

  constructor(
    private readonly ownAddress: Address,
    private readonly clock: Clock,
  ) {}

  get self(): KnownNode | undefined {
    return this.byAddress.get(this.ownAddress);
  }

  get size(): number {
    return this.byKey.size;
  }

  get(address: Address): KnownNode | undefined {
    return this.byAddress.get(address);
  }

  getAt(bytes: Uint8Array, offset: number): KnownNode | undefined {
    return this.byAddress.getAt(bytes, offset);
  }

  all(): Iterable<KnownNode> {
    return this.byKey.values();
  }

  /** Stores a later announcement. Gives nothing when there is no room: the nodes already known keep their place. */
  update(announcement: Announcement): KnownNode | undefined {
    const known = this.get(announcement.address);
    const growthBytes = heapBytesOf(announcement) - (known ? heapBytesOf(known.announcement) : 0);
    if (!announcement.address.equals(this.ownAddress) && !this.makeRoom(known, growthBytes)) return undefined;

    const node = known ?? new KnownNode(announcement, this.clock.now());
    const [shapeBefore, transitBefore] = [twinnedEdgesOf(node), node.announcement.transit];
    this.unlink(node);
    node.announcement = announcement;
    for (const claim of announcement.links) {
      if (claim.peer === node.key || node.edges.has(claim.peer)) continue;
      const twin = this.byKey.get(claim.peer)?.edges.get(node.key);
      const edge: Edge = { from: node, claim, twin, suspended: false };
      if (twin) twin.twin = edge;
      node.edges.set(claim.peer, edge);
    }
    this.byKey.set(node.key, node);
    this.byAddress.set(node.address, node);
    this.storedBytes += growthBytes;
    this.revision++;
    // An announcement that changes nothing that paths depend on costs no new search.
    const shape = twinnedEdgesOf(node);
    const isSame = shape.length === shapeBefore.length && shape.every((edge, at) => isLike(edge, shapeBefore[at]));
    if (!isSame || (shape.length > 0 && announcement.transit !== transitBefore)) this.version++;
    return node;
  }

  setSuspended(edge: Edge, suspended: boolean): void {
    edge.suspended = suspended;
    this.version++;
  }

  /** This node and all that links lead to, whether or not the nodes between them relay. */
  connected(): ReadonlySet<KnownNode> {
    if (this.connectedVersion === this.version) return this.connectedNodes;
    const { self } = this;
    const found = new Set(self ? [self] : []);
    for (const node of found) for (const { twin } of node.edges.values()) if (twin) found.add(twin.from);
    this.connectedNodes = found;
    this.connectedVersion = this.version;
    return found;
  }

  /** Forgets the nodes that have been cut off for `afterMs`. A connected node never expires. */
  forgetDisconnected(afterMs: number, spared?: KnownNode): void {
    const nowMs = this.clock.now();
    const connected = this.connected();
    for (const node of this.byKey.values()) {
      if (connected.has(node)) node.connectedAtMs = nowMs;
      else if (node !== spared && nowMs - node.connectedAtMs >= afterMs) this.remove(node);
    }
  }

  private makeRoom(known: KnownNode | undefined, growthBytes: number): boolean {
    // Invented nodes can take all the room there is for new ones; a quarter more is kept for known ones to grow in.
    const fits = () =>
      known
        ? growthBytes <= 0 || this.storedBytes + growthBytes <= 1.25 * ROUTER.maxTopologyBytes
        : this.size < ROUTER.maxNodes && this.storedBytes + growthBytes <= ROUTER.maxTopologyBytes;
    if (fits()) return true;
    // The search walks the whole graph, so a flood gets one a second.
    if (this.clock.now() - this.crowdedOutAtMs < 1000) return false;
    this.crowdedOutAtMs = this.clock.now();
    this.forgetDisconnected(0, known);
    return fits();
  }

  private remove(node: KnownNode): void {
    this.unlink(node);
    this.byKey.delete(node.key);
    this.byAddress.delete(node.address);
    this.storedBytes -= heapBytesOf(node.announcement);
  }

  private unlink(node: KnownNode): void {
    for (const { twin } of node.edges.values()) if (twin) twin.twin = undefined;
    node.edges = new Map();
  }
}

const heapBytesOf = ({ frameBytes, links, services }: Announcement): number =>
  frameBytes.length + HEAP_BYTES_AN_ITEM * (links.length + services.length);

const twinnedEdgesOf = ({ edges }: KnownNode): Edge[] => [...edges.values()].filter(({ twin }) => twin);

const isLike = ({ claim, suspended }: Edge, other: Edge | undefined): boolean =>
  suspended === other?.suspended &&
  claim.peer === other.claim.peer &&
  claim.label === other.claim.label &&
  claim.cost === other.claim.cost &&
  claim.maxFrameBytes === other.claim.maxFrameBytes;
