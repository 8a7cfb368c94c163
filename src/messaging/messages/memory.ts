import type { Clock } from '../../runtime/clock.js';
import { MeshError } from '../../runtime/error.js';
import type { Random } from '../../runtime/random.js';
import { MESSAGES } from './limits.js';
import type { Answer, Delivery, From, Hello, Outcome } from './wire.js';

interface Entry {
  readonly outcome: Promise<Outcome>;
  /** Counted until the handler has finished and the sender has let go, whichever is later. */
  bytes: number;
  isRunning: boolean;
}

interface Session {
  readonly node: string;
  readonly epoch: string;
  readonly entries: Map<string, Entry>;
  turn: number;
  heardAtMs: number;
}

const sizeOf = (outcome: Outcome): number =>
  outcome.status === 'done' ? (outcome.result?.length ?? 0) : outcome.message.length + (outcome.data?.length ?? 0);

/**
 * The outcomes that senders may still ask for. When it is full, new messages wait: no single id is ever pushed out.
 * A sender is forgotten only as a whole, and sees that by the new epoch.
 */
export class Memory {
  usedBytes = 0;
  /** The one heard from longest ago comes first. */
  private readonly sessions = new Map<string, Session>();
  private readonly bytesByNode = new Map<string, number>();

  constructor(
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  /** Returns the epoch. */
  hello(node: string, { sender, turn, open }: Hello): string {
    this.expire();
    const key = `${node} ${sender}`;
    const session = this.sessions.get(key) ?? this.admit(node);
    this.touch(key, session);
    if (turn > session.turn) {
      session.turn = turn;
      const kept = new Set(open);
      for (const id of session.entries.keys()) if (!kept.has(id)) this.release(session, id);
    }
    return session.epoch;
  }

  /** Runs `handle`, which must not reject, unless the id is known. Without it, only known ids get an outcome. */
  once(node: string, delivery: Delivery, handle: (() => Promise<Outcome>) | undefined): Answer | Promise<Answer> {
    const { id, value, sender, turn, epoch, settled } = delivery;
    const key = `${node} ${sender}`;
    const session = this.sessions.get(key);
    if (session?.epoch !== epoch || session.turn !== turn) return { status: 'stale' };
    this.touch(key, session);
    for (const done of settled) this.release(session, done);
    const known = session.entries.get(id);
    if (known) return known.outcome;
    if (!handle) return { status: 'closing' };

    this.expire();
    const bytes = MESSAGES.entryBytes + value.length + MESSAGES.maxResultBytes + MESSAGES.maxErrorLength;
    const nodeBytes = this.bytesByNode.get(node) ?? 0;
    if (nodeBytes + bytes > MESSAGES.memoryBytesPerNode || this.usedBytes + bytes > MESSAGES.memoryBytes) {
      return { status: 'busy' };
    }
    const entry: Entry = { bytes: 0, isRunning: true, outcome: handle() };
    session.entries.set(id, entry);
    this.resize(node, entry, bytes);
    return entry.outcome.then((outcome) => {
      entry.isRunning = false;
      this.resize(node, entry, session.entries.get(id) === entry ? MESSAGES.entryBytes + sizeOf(outcome) : 0);
      return outcome;
    });
  }

  goodbye(node: string, { sender, turn }: From): void {
    const key = `${node} ${sender}`;
    if (this.sessions.get(key)?.turn === turn) this.forget(key);
  }

  private admit(node: string): Session {
    const own = [...this.sessions].filter(([, session]) => session.node === node);
    if (own[0] && own.length >= MESSAGES.sendersPerNode) this.forget(own[0][0]);
    if (this.sessions.size >= MESSAGES.senders) {
      throw new MeshError('LIMIT_REACHED', `The receiver has ${MESSAGES.senders} senders already. Try again later.`);
    }
    return { node, epoch: this.random(12).toString('base64url'), entries: new Map(), turn: -Infinity, heardAtMs: 0 };
  }

  private touch(key: string, session: Session): void {
    session.heardAtMs = this.clock.now();
    this.sessions.delete(key);
    this.sessions.set(key, session);
  }

  private expire(): void {
    for (const [key, { heardAtMs }] of this.sessions) {
      if (this.clock.now() - heardAtMs < MESSAGES.retainMs) return;
      this.forget(key);
    }
  }

  private forget(key: string): void {
    const session = this.sessions.get(key);
    this.sessions.delete(key);
    if (session) for (const id of session.entries.keys()) this.release(session, id);
  }

  private release({ node, entries }: Session, id: string): void {
    const entry = entries.get(id);
    entries.delete(id);
    if (entry && !entry.isRunning) this.resize(node, entry, 0);
  }

  private resize(node: string, entry: Entry, bytes: number): void {
    const nodeBytes = (this.bytesByNode.get(node) ?? 0) + bytes - entry.bytes;
    if (nodeBytes > 0) this.bytesByNode.set(node, nodeBytes);
    else this.bytesByNode.delete(node);
    this.usedBytes += bytes - entry.bytes;
    entry.bytes = bytes;
  }
}
