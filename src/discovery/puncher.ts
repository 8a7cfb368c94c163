import { type HostPort, isLoopback } from '../config/host-port.js';
import { isIpAddress, isUnicast } from '../config/ip-ranges.js';
import type { PeerUrl } from '../config/peer-url.js';
import { type Control, isWhole } from '../frame/control.js';
import { Address } from '../identity/address.js';
import type { LinkManager } from '../link/manager.js';
import type { Neighbour } from '../link/neighbour.js';
import type { Transport } from '../link/transport.js';
import { Alarm } from '../runtime/clock.js';
import { DISCOVERY, LINK } from '../runtime/limits.js';
import type { Session } from '../session/session.js';
import type { Sessions } from '../session/sessions.js';
import { Attempts } from './attempts.js';
import type { Observed } from './observed.js';

export interface PuncherOwner {
  readonly sessions: Sessions;
  readonly links: LinkManager;
  readonly transport: Transport;
  readonly observed: Observed;
  /** Whether that node may learn this one's addresses, and send it to others. */
  mayPunch(address: Address): boolean;
  /** Where this node's UDP listeners are, on its own interfaces. */
  ownPlaces(): HostPort[];
}

/** Past this side's NAT and no further: a packet that reached the other NAT first could spoil the port there. */
const OPENING_HOPS = 2;
const ALL_THE_WAY = 64;

const udpUrl = (place: HostPort): PeerUrl => ({ scheme: 'udp', ...place, path: '', options: {} });

/**
 * Turns steady traffic through a relay into a direct link. The node with the lower address offers its places; the
 * other opens its NAT towards them and answers with its own, which the first then dials.
 */
export class Puncher {
  private readonly attempts: Attempts;
  private readonly answers: Attempts;
  private readonly traffic = new WeakMap<Session, { bytes: number; busyChecks: number }>();
  /** Offers that wait for an answer, with how often they may still be repeated. */
  private readonly offered = new WeakMap<Session, number>();
  /** The round trip of the relayed path, for as long as a punch is under way. */
  private readonly relayed = new WeakMap<Session, { rttMs: number; untilMs: number }>();
  private readonly alarm: Alarm;
  private readonly secondOpening: Alarm;
  private toOpenAgain: PeerUrl[] = [];

  constructor(private readonly owner: PuncherOwner) {
    const { sessions } = owner;
    const { context } = sessions;
    this.attempts = new Attempts(context, DISCOVERY.punchRate, DISCOVERY.firstPunchPauseMs);
    this.answers = new Attempts(context, DISCOVERY.answerRate, DISCOVERY.trafficCheckMs / 2);
    this.alarm = new Alarm(context.clock, () => this.check());
    // For a node behind two NATs, whose first packet died between them.
    this.secondOpening = new Alarm(context.clock, () => this.openWays(this.toOpenAgain.splice(0), ALL_THE_WAY));
    sessions.on('keyed', () => this.alarm.within(DISCOVERY.trafficCheckMs));
    sessions.on('closed', ({ address }) => owner.links.dropFound(address, 'punched'));
    owner.links.neighbours.on('up', (neighbour) => this.favour(neighbour));
    sessions.handleControl('punch-offer', (message, session) => this.answer(message, session));
    sessions.handleControl('punch-answer', (message, session) => this.dial(message, session));
  }

  close(): void {
    this.alarm.stop();
    this.secondOpening.stop();
  }

  private check(): void {
    const { sessions, links } = this.owner;
    const own = sessions.context.identity.address;
    const listens = links.boundUrls.some(({ scheme }) => scheme === 'udp');
    for (const session of sessions.all()) {
      this.alarm.within(listens ? DISCOVERY.trafficCheckMs : DISCOVERY.maxPauseMs);
      if (!listens) return;
      const bytes = session.rxBytes + session.txBytes;
      const before = this.traffic.get(session);
      const busyChecks = before && bytes > before.bytes ? before.busyChecks + 1 : 0;
      this.traffic.set(session, { bytes, busyChecks });
      const isOurTurn = Buffer.compare(own.bytes, session.address.bytes) < 0;
      if (busyChecks < DISCOVERY.steadyChecks || !isOurTurn || !this.isWanted(session)) continue;
      const repeats = this.attempts.begin(session.address.toString())
        ? DISCOVERY.offerTries
        : (this.offered.get(session) ?? 0);
      if (repeats === 0) continue;
      this.offered.set(session, repeats - 1);
      this.noteRelayed(session);
      session.sendControl({ kind: 'punch-offer', places: this.places() });
    }
  }

  private isWanted({ address }: Session): boolean {
    const { links, mayPunch } = this.owner;
    return (
      !links.neighbours.get(address) && mayPunch(address) && links.countFound('punched') < DISCOVERY.maxPunchedLinks
    );
  }

  private answer(message: Control, session: Session): void {
    const places = this.isWanted(session) ? this.places() : [];
    if (places.length === 0 || !this.answers.begin(session.address.toString())) return;
    // The one that offers sets the pace. This pause only bounds what it can ask for.
    this.answers.succeeded(session.address.toString());
    this.noteRelayed(session);
    const theirs = this.placesIn(message);
    this.openWays(theirs, OPENING_HOPS);
    this.toOpenAgain.push(...theirs);
    this.secondOpening.within(DISCOVERY.secondOpeningMs);
    session.sendControl({ kind: 'punch-answer', places });
  }

  private dial(message: Control, session: Session): void {
    const { links, sessions } = this.owner;
    const publicKey = sessions.router.topology.get(session.address)?.announcement.publicKey;
    if (!this.offered.delete(session) || !publicKey) return;
    const succeeded = (linked: boolean) => linked && this.attempts.succeeded(session.address.toString());
    void links.dialOnce(this.placesIn(message), publicKey, 'punched').then(succeeded);
  }

  private noteRelayed(session: Session): void {
    const { router, context } = this.owner.sessions;
    const route = router.routeTo(session.address);
    const rttMs = route ? Math.max(0, route.cost - route.hops.length * LINK.hopPenalty) : Infinity;
    this.relayed.set(session, { rttMs, untilMs: context.clock.now() + LINK.handshakeTimeoutMs });
  }

  /** A punched link is born into the queues of the very traffic that it is for, so its first round trips mislead. */
  private favour({ address, active }: Neighbour): void {
    const { sessions } = this.owner;
    const session = sessions.get(address);
    const relayed = session && this.relayed.get(session);
    const nowMs = sessions.context.clock.now();
    if (relayed && nowMs < relayed.untilMs) active.latency.assume(relayed.rttMs, nowMs);
  }

  private openWays(urls: readonly PeerUrl[], hops: number): void {
    for (const url of urls) void this.owner.transport.openWay?.(url, hops);
  }

  /** Where others see this node; with no sighting over UDP, a NAT that keeps the port is hoped for; then the LAN. */
  private places(): [string, number][] {
    const own = this.owner.ownPlaces();
    const [first] = own;
    if (!first) return [];
    const seen = this.owner.observed.all().map(({ host, port = first.port }) => ({ host, port }));
    const byText = new Map(
      [...seen.slice(0, 4), ...own].map(({ host, port }): [string, [string, number]] => [
        `${host} ${port}`,
        [host, port],
      ]),
    );
    return [...byText.values()].slice(0, DISCOVERY.maxPlaces);
  }

  private placesIn({ places }: Control): PeerUrl[] {
    const onLoopback = this.owner.links.boundUrls.some(({ scheme, host }) => scheme === 'udp' && isLoopback(host));
    return (Array.isArray(places) ? places.slice(0, DISCOVERY.maxPlaces) : []).flatMap((item) => {
      const [host, port]: unknown[] = Array.isArray(item) ? item : [];
      if (!isIpAddress(host) || !isWhole(port, 1, 65_535) || Address.tryParse(host)) return [];
      return isUnicast(host) || (onLoopback && isLoopback(host)) ? udpUrl({ host, port }) : [];
    });
  }
}
