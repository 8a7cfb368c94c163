import { MeshError, messageOf } from '../runtime/error.js';
import type { Warnings } from '../runtime/warnings.js';

/** `config`: only changed there. `state`: added at run time, and remembered. */
export type Source = 'config' | 'state';

export interface Running<Spec> {
  /** As it really runs: with the port that "0" came to mean. */
  readonly spec: Spec;
  stop(): void;
}

export interface Entry<Spec> {
  readonly spec: Spec;
  readonly source: Source;
  /** Not set when it could not be started. */
  readonly running: Running<Spec> | undefined;
  readonly error: string | null;
}

export interface RosterKind<Spec> {
  /** Such as "forward", for messages. */
  readonly noun: string;
  keyOf(spec: Spec): string;
  start(spec: Spec, source: Source): Running<Spec> | Promise<Running<Spec>>;
  stored(): readonly Spec[];
  store(specs: Spec[]): void;
}

/** Things of one kind that run by the config or were added at run time. */
export class Roster<Spec> {
  private readonly entries = new Map<string, Entry<Spec>>();
  private closed = false;

  constructor(
    private readonly kind: RosterKind<Spec>,
    private readonly warnings: Warnings,
  ) {}

  all(): Entry<Spec>[] {
    return [...this.entries.values()];
  }

  get(key: string): Entry<Spec> | undefined {
    return this.entries.get(key);
  }

  /** Starts one from the config, in the place of any remembered one. Returns what stops it. */
  async configure(spec: Spec): Promise<() => void> {
    if (this.entries.get(this.kind.keyOf(spec))?.source === 'state') this.drop(this.kind.keyOf(spec));
    const key = this.kind.keyOf((await this.start(spec, 'config')).spec);
    return () => this.drop(key);
  }

  /** Starts the remembered ones. One that fails is only warned of, or the node could not be started to remove it. */
  async restore(): Promise<void> {
    for (const spec of this.kind.stored()) {
      const key = this.kind.keyOf(spec);
      if (this.entries.get(key)?.running || this.closed) continue;
      await this.start(spec, 'state').catch((error: unknown) => {
        this.entries.set(key, { spec, source: 'state', running: undefined, error: messageOf(error) });
        this.warnings.raise(this.warningOf(key), `The ${this.kind.noun} ${key} is not running. ${messageOf(error)}`);
      });
    }
  }

  async add(wanted: Spec): Promise<Entry<Spec>> {
    const entry = await this.start(wanted, 'state');
    const key = this.kind.keyOf(entry.spec);
    try {
      this.kind.store([...this.storedWithout(key), entry.spec]);
    } catch (error) {
      this.drop(key);
      throw error;
    }
    return entry;
  }

  remove(key: string): void {
    const { noun } = this.kind;
    const entry = this.entries.get(key);
    if (!entry) throw new MeshError('NOT_FOUND', `There is no ${noun} ${key}. "meshnode ${noun}s" lists them.`);
    if (entry.source === 'config')
      throw new MeshError('CONFLICT', `The ${noun} ${key} is from the config. Remove it there.`);
    this.kind.store(this.storedWithout(key));
    this.drop(key);
  }

  /** So that `restore` starts them anew. */
  stopRemembered(): void {
    for (const [key, { source }] of this.entries) if (source === 'state') this.drop(key);
  }

  close(): void {
    this.closed = true;
    for (const key of this.entries.keys()) this.drop(key);
  }

  private async start(wanted: Spec, source: Source): Promise<Entry<Spec>> {
    const { kind } = this;
    if (this.entries.get(kind.keyOf(wanted))?.running) {
      throw new MeshError('CONFLICT', `The ${kind.noun} ${kind.keyOf(wanted)} exists already. Remove it first.`);
    }
    const running = await kind.start(wanted, source);
    if (this.closed) {
      running.stop();
      throw new MeshError('CLOSED', 'The node is closed.');
    }
    const entry = { spec: running.spec, source, running, error: null };
    this.drop(kind.keyOf(running.spec));
    this.entries.set(kind.keyOf(running.spec), entry);
    return entry;
  }

  private drop(key: string): void {
    this.entries.get(key)?.running?.stop();
    this.entries.delete(key);
    this.warnings.clear(this.warningOf(key));
  }

  private storedWithout(key: string): Spec[] {
    return this.kind.stored().filter((spec) => this.kind.keyOf(spec) !== key);
  }

  private warningOf(key: string): string {
    return `NOT_RUNNING ${this.kind.noun} ${key}`;
  }
}
