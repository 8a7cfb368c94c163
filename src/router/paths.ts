import TinyQueue from 'tinyqueue';
import { MAX_FRAME_BYTES, MAX_SWITCH_BLOCK_BYTES } from '../frame/layout.js';
import { encodeSwitchBlock, switchBlockBytes } from '../frame/switch-block.js';
import { SWITCH } from '../runtime/limits.js';
import type { LinkClaim } from './announcement.js';
import type { KnownNode } from './topology.js';

/** What it takes to send a frame to a node. */
export interface Path {
  readonly switchBlock: Uint8Array;
  readonly maxFrameBytes: number;
}

export interface Hop {
  readonly node: KnownNode;
  /** What the node before calls the link to this one, and what this one calls it. */
  readonly label: number;
  readonly returnLabel: number;
  readonly cost: number;
}

export interface Route extends Path {
  readonly cost: number;
  /** From the first neighbour to the destination. */
  readonly hops: readonly Hop[];
}

interface Step {
  readonly node: KnownNode;
  readonly cost: number;
  readonly hopCount: number;
  /** The link that leads here, as its near and its far end claim it. */
  readonly claim?: LinkClaim;
  readonly returnClaim?: LinkClaim;
  readonly before?: Step;
}

/** The cheapest paths from one node to all others (Dijkstra), for one version of the topology. */
export class PathTree {
  private readonly steps = new Map<KnownNode, Step>();
  private readonly routes = new Map<KnownNode, Route | undefined>();

  constructor(
    source: KnownNode,
    readonly version = 0,
  ) {
    const first: Step = { node: source, cost: 0, hopCount: 0 };
    const open = new TinyQueue([first], (a, b) => a.cost - b.cost);
    this.steps.set(source, first);
    for (let step = open.pop(); step; step = open.pop()) {
      const { node, hopCount } = step;
      if (this.steps.get(node) !== step || hopCount === SWITCH.maxTtl) continue;
      if (node !== source && !node.announcement.transit) continue;
      for (const edge of node.edges.values()) {
        const { twin } = edge;
        if (!twin || edge.suspended || twin.suspended) continue;
        const cost = step.cost + edge.claim.cost;
        const best = this.steps.get(twin.from);
        if (best && !isBetter(cost, step, best)) continue;
        const next: Step = {
          node: twin.from,
          cost,
          hopCount: hopCount + 1,
          claim: edge.claim,
          returnClaim: twin.claim,
          before: step,
        };
        this.steps.set(twin.from, next);
        open.push(next);
      }
    }
  }

  /** Gives nothing for the source itself. */
  routeTo(destination: KnownNode): Route | undefined {
    if (!this.routes.has(destination)) this.routes.set(destination, routeOf(this.steps.get(destination)));
    return this.routes.get(destination);
  }
}

/** Ties go to fewer hops, then to the lower address, so that an unrelated change never moves a path. */
function isBetter(cost: number, before: Step, best: Step): boolean {
  if (cost !== best.cost) return cost < best.cost;
  if (before.hopCount + 1 !== best.hopCount) return before.hopCount + 1 < best.hopCount;
  return best.before !== undefined && before.node.key < best.before.node.key;
}

function routeOf(last: Step | undefined): Route | undefined {
  const hops: Hop[] = [];
  let maxFrameBytes = MAX_FRAME_BYTES;
  for (let step = last; step?.claim && step.returnClaim; step = step.before) {
    const { claim, returnClaim } = step;
    hops.unshift({ node: step.node, label: claim.label, returnLabel: returnClaim.label, cost: claim.cost });
    maxFrameBytes = Math.min(maxFrameBytes, claim.maxFrameBytes, returnClaim.maxFrameBytes);
  }
  const switchBlock = hops.length > 0 ? switchBlockOf(hops) : undefined;
  return last && switchBlock && { cost: last.cost, hops, switchBlock, maxFrameBytes };
}

export function switchBlockOf(hops: readonly Hop[]): Uint8Array | undefined {
  const labels = hops.map(({ label }) => label);
  const returnLabels = hops.map(({ returnLabel }) => returnLabel);
  if (switchBlockBytes(labels, returnLabels) > MAX_SWITCH_BLOCK_BYTES) return undefined;
  return encodeSwitchBlock(labels, returnLabels);
}
