import { codeOf } from '../runtime/error.js';

type Stop = () => void;

/** Something that the config makes run, and that can fail to start: a listener, a service, the TUN device. */
export interface Part {
  readonly kind: string;
  /** All that it depends on. A part whose settings are the same is left running. */
  readonly settings: unknown;
  /** The ports, paths and names that it takes, which no other part can have at the same time. */
  readonly holds: readonly string[];
  start(): Promise<Stop>;
  /** For one on port 0, asked straight after its start: the same part, with the port that it got. */
  readonly settled?: () => Part;
}

const keyOf = ({ kind, settings }: Part): string => `${kind} ${JSON.stringify(settings)}`;

/** The port, name or interface may be held by a part that is about to go. */
const isTaken = (error: unknown): boolean =>
  ['ADDRESS_IN_USE', 'CONFLICT', 'TUN_UNAVAILABLE'].includes(codeOf(error) ?? '');

/** The parts that run, and the way from one config's parts to the next one's. */
export class Parts {
  private readonly running = new Map<string, { part: Part; stop: Stop }>();
  private closed = false;

  /** All of `wanted` run afterwards, or, if one cannot be started, all that ran before. */
  async become(wanted: readonly Part[]): Promise<void> {
    const before = new Map([...this.running].map(([key, { part }]) => [key, part]));
    const after = this.keyed(wanted);
    try {
      for (const [key, part] of after) if (!this.running.has(key)) await this.startInPlace(key, part, after);
    } catch (error) {
      this.stopAllBut(before);
      for (const [key, part] of before) if (!this.running.has(key)) await this.start(key, part);
      throw error;
    }
    this.stopAllBut(after);
  }

  /** For good: the parts of these kinds, or all. */
  close(kinds?: readonly string[]): void {
    this.closed = true;
    this.stopAllBut(new Map(), (part) => kinds?.includes(part.kind) ?? true);
  }

  /** Gives each part the key of the running one that it is, if any. One that asked for port 0 also goes by its real port. */
  private keyed(wanted: readonly Part[]): Map<string, Part> {
    const idle = [...this.running].map(([key, { part }]) => ({ key, runsAs: keyOf(part) }));
    const matches = wanted.map((part) => {
      const runsAs = keyOf(part);
      const index = idle.findIndex((other) => other.runsAs === runsAs);
      return index < 0 ? undefined : idle.splice(index, 1)[0]?.key;
    });
    const taken = new Set(matches);
    // Two may be alike, such as two listeners on port 0.
    const freeKey = (part: Part, count = 1): string => {
      const key = `${keyOf(part)} ${count}`;
      if (taken.has(key)) return freeKey(part, count + 1);
      taken.add(key);
      return key;
    };
    return new Map(wanted.map((part, index) => [matches[index] ?? freeKey(part), part]));
  }

  /** Old parts go only when they are in the way, so that a failure disturbs little. */
  private async startInPlace(key: string, part: Part, kept: ReadonlyMap<string, Part>): Promise<void> {
    try {
      await this.start(key, part);
    } catch (error) {
      if (!isTaken(error)) throw error;
      this.stopAllBut(kept, (old) => old.holds.some((held) => part.holds.includes(held)));
      await this.start(key, part);
    }
  }

  private async start(key: string, part: Part): Promise<void> {
    const stop = await part.start();
    if (this.closed) stop();
    else this.running.set(key, { part: part.settled?.() ?? part, stop });
  }

  private stopAllBut(kept: ReadonlyMap<string, Part>, chosen: (part: Part) => boolean = () => true): void {
    for (const [key, { part, stop }] of [...this.running].reverse()) {
      if (kept.has(key) || !chosen(part)) continue;
      this.running.delete(key);
      stop();
    }
  }
}
