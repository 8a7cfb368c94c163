import { createHash } from 'node:crypto';
import type { Random } from '../../runtime/random.js';
import type { Outbox, Publication } from './outbox.js';
import type { Remote } from './remote.js';

export interface Recipient {
  readonly remote: Remote;
  readonly outbox: Outbox;
}

/** Rendezvous hashing: when a member leaves, only its keys move. Every publisher comes to the same choice. */
const scoreOf = (key: string, { outbox }: Recipient): number =>
  createHash('sha256').update(`${outbox.place} ${key}`).digest().readUIntBE(0, 6);

/** One that is leaving keeps its keys until it has answered, or their later messages would overtake. */
const isPresent = ({ remote, outbox }: Recipient): boolean =>
  remote.isUp || (remote.hasRoute && outbox.sent !== undefined);

/** Decides who gets a message. */
export class Groups {
  private turns = new Map<string, number>();

  constructor(private readonly random: Random) {}

  /** Every plain subscription that wants it, and one member of each group. With `only`, just that group's member. */
  recipients(remotes: Iterable<Remote>, message: Publication, only?: string): Recipient[] {
    const chosen: Recipient[] = [];
    const groups = new Map<string, Recipient[]>();
    const turns = new Map(only === undefined ? [] : this.turns);
    for (const remote of remotes) {
      for (const outbox of remote.isClosed ? [] : remote.outboxes.values()) {
        const { group, matches } = outbox.terms;
        if (only !== undefined && group !== only) continue;
        // Only the groups that are still there keep their count.
        if (group !== undefined) turns.set(group, this.turns.get(group) ?? 0);
        if (matches && !matches(message.read(), message.key)) continue;
        if (group === undefined) chosen.push({ remote, outbox });
        else groups.set(group, [...(groups.get(group) ?? []), { remote, outbox }]);
      }
    }
    this.turns = turns;
    return chosen.concat([...groups].flatMap(([group, members]) => this.choose(group, members, message.key) ?? []));
  }

  /** Moves a group's round robin on. */
  served({ outbox: { terms } }: Recipient): void {
    if (terms.group !== undefined) this.turns.set(terms.group, (this.turns.get(terms.group) ?? 0) + 1);
  }

  private choose(group: string, all: Recipient[], key: string | undefined): Recipient | undefined {
    const present = all.filter(isPresent);
    const members = (present.length > 0 ? present : all).sort((a, b) => (a.outbox.place < b.outbox.place ? -1 : 1));
    const strategy = members[0]?.outbox.terms.strategy;
    if (strategy === 'hash' && key !== undefined) {
      const scores = members.map((member) => scoreOf(key, member));
      return members[scores.indexOf(Math.max(...scores))];
    }
    // Without a key to keep, a slow member is passed over.
    const quick = members.filter(({ outbox }) => !outbox.isSlow);
    const pool = quick.length > 0 ? quick : members;
    return pool[(strategy === 'random' ? this.random(4).readUInt32BE() : (this.turns.get(group) ?? 0)) % pool.length];
  }
}
