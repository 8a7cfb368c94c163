import { EventEmitter } from 'node:events';
import { formatPeerUrl, type LinkOptions, type PeerUrl, placeOf } from '../config/peer-url.js';
import { Domain, deriveKey } from '../crypto/domains.js';
import { MeshError } from '../runtime/error.js';
import { LINK } from '../runtime/limits.js';
import { TokenBucket } from '../runtime/token-bucket.js';
import type { Context } from './context.js';
import { type Cancel, Dialler, type Outcome } from './dialler.js';
import { Handshake, type Introduction } from './handshake.js';
import { INSTANCE_BYTES, ownCredentials, PROTOCOL_VERSIONS } from './hello.js';
import type { Link } from './link.js';
import { Neighbours } from './neighbours.js';
import { describeDialler, describeGuest, type PeerInfo } from './peer-info.js';
import type { Connection, Listener, Transport } from './transport.js';

export interface LinkSettings {
  readonly name: string;
  /** Closes the network to nodes without it. */
  readonly secret?: string | undefined;
  readonly transport: Transport;
  readonly versions?: readonly number[];
}

/** Anyone can fail a handshake, so the log hears of few. */
const REFUSAL_LOG_RATE = { perSecond: 0.1, burst: 10 };

/** Listens, dials and runs handshakes. The links that come of them are in `neighbours`. */
export class LinkManager extends EventEmitter<{ peer: [PeerInfo] }> {
  readonly neighbours: Neighbours;
  private readonly introduction: Introduction;
  private readonly listening: Listener[] = [];
  private readonly diallers = new Map<string, Dialler>();
  /** Links that no dialler keeps: accepted or attached. */
  private readonly guests = new Set<Link>();
  /** Their handshakes, oldest first. */
  private readonly pending = new Set<Cancel>();
  private readonly handshakeBudget = new TokenBucket(LINK.handshakeRate);
  private readonly refusalLogBudget = new TokenBucket(REFUSAL_LOG_RATE);
  private closed: MeshError | undefined;

  constructor(
    private readonly context: Context,
    private readonly settings: LinkSettings,
  ) {
    super();
    const versions = settings.versions ?? PROTOCOL_VERSIONS;
    this.neighbours = new Neighbours(context);
    this.introduction = {
      networkKey: deriveKey(Buffer.from(settings.secret ?? ''), Domain.networkKey),
      versions,
      credentials: ownCredentials(context, versions),
      name: settings.name,
      instance: context.random(INSTANCE_BYTES),
    };
  }

  get boundUrls(): PeerUrl[] {
    return this.listening.map(({ url }) => url);
  }

  peers(): PeerInfo[] {
    const dialled = [...this.diallers.values()].map((dialler) => this.describe(dialler));
    return [...dialled, ...[...this.guests].map((link) => describeGuest(link, this.neighbours))];
  }

  async listen(url: PeerUrl): Promise<void> {
    const listener = await this.settings.transport.listen(url, (connection) => this.accept(connection, url.options));
    if (this.closed) listener.close();
    else this.listening.push(listener);
  }

  /** Dials `url` from now on. A peer at the same place is replaced if its options differ. */
  addPeer(url: PeerUrl): PeerInfo {
    if (this.closed) throw this.closed;
    const known = this.diallers.get(placeOf(url));
    if (known && formatPeerUrl(known.url) === formatPeerUrl(url)) {
      known.retryNow();
      return this.describe(known);
    }
    known?.stop(new MeshError('CLOSED', "The peer's options were changed."));
    const dialler: Dialler = new Dialler(this.context, url, {
      transport: this.settings.transport,
      open: (connection, outcome) => this.open(connection, true, url.options, outcome),
      changed: () => this.emit('peer', this.describe(dialler)),
    });
    this.diallers.set(placeOf(url), dialler);
    dialler.start();
    return this.describe(dialler);
  }

  removePeer(id: string): void {
    const reason = new MeshError('CLOSED', 'The peer was removed.');
    for (const [place, dialler] of this.diallers) {
      if (this.describe(dialler).id !== id) continue;
      this.diallers.delete(place);
      dialler.stop(reason);
    }
    for (const link of this.guests) if (describeGuest(link, this.neighbours).id === id) link.close(reason);
  }

  /** Runs a link over a connection that was made elsewhere. It is not made again when it ends. */
  attach(connection: Connection, options: LinkOptions): Promise<PeerInfo> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw this.closed;
      const linked = (link: Link) => resolve(describeGuest(link, this.neighbours));
      this.welcome(connection, true, options, { linked, ended: reject });
    });
  }

  retryAll(): void {
    for (const dialler of this.diallers.values()) dialler.retryNow();
  }

  close(reason: MeshError): void {
    this.closed = reason;
    for (const listener of this.listening.splice(0)) listener.close();
    for (const dialler of this.diallers.values()) dialler.stop(reason);
    for (const cancel of this.pending) cancel(reason);
    for (const link of this.guests) link.close(reason);
  }

  private accept(connection: Connection, options: LinkOptions): void {
    if (!this.handshakeBudget.take(this.context.clock.now())) {
      this.context.drops.count('handshake-limit');
      connection.close();
      return;
    }
    // The oldest gives way, so that idle connections cannot shut the door on a real peer.
    const [oldest] = this.pending;
    if (oldest && this.pending.size >= LINK.maxPendingHandshakes) {
      this.context.drops.count('handshake-limit');
      oldest(new MeshError('LIMIT_REACHED', 'Too many handshakes were pending.'));
    }
    this.welcome(connection, false, options);
  }

  private welcome(connection: Connection, dialled: boolean, options: LinkOptions, outcome?: Outcome): void {
    let guest: Link | undefined;
    const cancel: Cancel = (reason) => end(reason);
    this.pending.add(cancel);
    const end = this.open(connection, dialled, options, {
      linked: (link) => {
        guest = link;
        this.pending.delete(cancel);
        this.guests.add(link);
        this.emit('peer', describeGuest(link, this.neighbours));
        outcome?.linked(link);
      },
      ended: (error) => {
        this.pending.delete(cancel);
        if (guest) {
          this.guests.delete(guest);
          this.emit('peer', describeGuest(guest, this.neighbours, error));
        } else if (!this.closed && this.refusalLogBudget.take(this.context.clock.now())) {
          this.context.log.warn({ url: connection.url, reason: error.message }, 'refused a link');
        }
        outcome?.ended(error);
      },
    });
  }

  private open(connection: Connection, dialled: boolean, options: LinkOptions, outcome: Outcome): Cancel {
    let link: Link | undefined;
    const handshake = new Handshake(this.context, this.introduction, connection, {
      dialled,
      options,
      admit: (remote) => this.neighbours.checkRoom(remote, dialled),
      succeeded: (agreement, rest) => {
        link = this.neighbours.add(connection, agreement, outcome);
        outcome.linked(link);
        link.start(rest);
      },
      failed: (error) => outcome.ended(error),
    });
    handshake.start();
    return (reason) => (link ? link.close(reason) : handshake.abort(reason));
  }

  private describe(dialler: Dialler): PeerInfo {
    return describeDialler(dialler, this.neighbours, this.context.clock);
  }
}
