import type { Address } from '../identity/address.js';
import type { Neighbour } from '../link/neighbour.js';
import type { Clock } from '../runtime/clock.js';
import { LINK, SWITCH } from '../runtime/limits.js';

/** With more labels on hold than this, the hold gives way: labels stay within two bytes whatever peers do. */
const MAX_HELD = 2 * LINK.maxLinks;

/** Which neighbour each label leads to. Small numbers go first, since they make short switch blocks. */
export class LabelTable {
  private readonly neighbours: (Neighbour | undefined)[] = [undefined];
  /** Labels whose neighbour left, oldest first. */
  private readonly held = new Map<number, { address: Address; untilMs: number }>();

  constructor(private readonly clock: Clock) {}

  get(label: number): Neighbour | undefined {
    return this.neighbours[label];
  }

  all(): Neighbour[] {
    return this.neighbours.filter((neighbour) => neighbour !== undefined);
  }

  /** A neighbour that is back soon gets its old label, so paths through it work again at once. */
  assign(neighbour: Neighbour): void {
    const nowMs = this.clock.now();
    let label: number | undefined;
    for (const [heldLabel, { address, untilMs }] of this.held) {
      if (address.equals(neighbour.address)) label = heldLabel;
      if (label === heldLabel || untilMs <= nowMs || this.held.size > MAX_HELD) this.held.delete(heldLabel);
    }
    if (label === undefined) for (label = 1; this.neighbours[label] || this.held.has(label); ) label++;
    neighbour.label = label;
    this.neighbours[label] = neighbour;
  }

  release({ label, address }: Neighbour): void {
    this.neighbours[label] = undefined;
    this.held.set(label, { address, untilMs: this.clock.now() + SWITCH.labelHoldMs });
  }
}
