import { Alarm, type Clock } from '../../runtime/clock.js';
import type { MeshError } from '../../runtime/error.js';
import { keepAliveFrame, readPosition } from './control.js';
import { Code, connectionErrorFrame, connectionLost } from './errors.js';
import { fits, fragmentsOf } from './fragments.js';
import { encodeFrame, Flag, type Frame, hasPosition, isMessage, malformed, Type } from './frames.js';
import { CALLS } from './limits.js';
import { ResumeLog } from './resume.js';
import type { Wire, WireListener } from './wire.js';

export interface CarrierSettings {
  readonly clock: Clock;
  readonly isClient: boolean;
  readonly messageBytes: number;
  readonly fragmentBytes: number;
  readonly keepAliveMs: number;
  readonly lifetimeMs: number;
  /** How much to keep for a resume. Without it the connection ends with its first wire. */
  readonly resumeBytes: number | undefined;
}

export interface CarrierOwner {
  onFrame(frame: Frame, wasSkipped: boolean): void;
  onDetached(error: MeshError): void;
  /** The log has grown or shrunk. */
  weigh(): void;
  end(error: MeshError, last: Frame): void;
}

/** Carries a connection's frames over one wire after another, and notices a wire that has gone silent. */
export class Carrier implements WireListener {
  readonly log: ResumeLog | undefined;
  wire: Wire | undefined;
  /** Called once each, when the carrier is no longer congested. */
  readonly waiting = new Set<() => void>();
  private readonly watch: Alarm;
  private heardMs = 0;
  private askedAt = 0;
  private unreadAnswers = 0;

  constructor(
    private readonly settings: CarrierSettings,
    private readonly owner: CarrierOwner,
  ) {
    const { clock, resumeBytes, messageBytes } = settings;
    // Fragments' headers count too, and a message may be sent when the log is half full.
    this.log = resumeBytes === undefined ? undefined : new ResumeLog(resumeBytes + 1.25 * messageBytes);
    this.watch = new Alarm(clock, () => this.checkLife());
  }

  get isCongested(): boolean {
    if (!this.wire || this.wire.queuedBytes > CALLS.congestedBytes) return true;
    return this.log?.isFilling((this.settings.resumeBytes ?? 0) / 2) === true;
  }

  attach(wire: Wire, replay: Buffer[] = []): void {
    this.wire?.destroy();
    this.wire = wire;
    wire.listener = this;
    for (const encoded of replay) wire.write(encoded);
    this.heardMs = this.settings.clock.now();
    this.watch.set(this.periodMs);
    if (replay.length > 0) this.ask();
    this.onRoom();
  }

  send(frame: Frame): void {
    const { fragmentBytes } = this.settings;
    if (fits(frame, fragmentBytes) || !isMessage(frame.type)) this.sendWhole(frame);
    else for (const fragment of fragmentsOf(frame, fragmentBytes)) this.sendWhole(fragment);
  }

  /** The answer to a KEEPALIVE shows that the other end lives, and how far it has read. */
  ask(): void {
    this.askedAt = this.log?.sent ?? 0;
    this.wire?.send(keepAliveFrame(Flag.RESPOND, this.log?.received ?? 0));
  }

  /** Whether to do work for the other end. Not while it leaves too much unread, and if it goes on, it is cut off. */
  mayAnswer(): boolean {
    if ((this.wire?.queuedBytes ?? 0) <= CALLS.refuseBytes) return true;
    if (++this.unreadAnswers > CALLS.unreadAnswers) throw malformed('requests without reading the answers');
    return false;
  }

  close(last: Frame | undefined): void {
    this.watch.stop();
    this.wire?.end(last);
    this.wire = undefined;
    // Handlers that go on running keep the connection in memory.
    this.log?.acknowledge(Infinity);
    for (const wake of this.waiting) wake();
    this.waiting.clear();
  }

  onFrame(frame: Frame, length: number, wasSkipped: boolean): void {
    if (this.log && hasPosition(frame)) this.log.received += length;
    if (frame.type !== Type.KEEPALIVE) this.owner.onFrame(frame, wasSkipped);
    else if (frame.streamId === 0) {
      const { received, echo } = readPosition(frame);
      this.log?.acknowledge(received);
      this.owner.weigh();
      if (frame.flags & Flag.RESPOND && this.mayAnswer()) {
        this.wire?.send(keepAliveFrame(0, this.log?.received ?? 0, echo));
      }
      this.onRoom();
    }
  }

  onViolation(error: MeshError): void {
    this.owner.end(error, connectionErrorFrame(Code.CONNECTION_ERROR, 'A frame broke the rules of RSocket 1.0.'));
  }

  onLost(error: MeshError): void {
    this.watch.clear();
    this.wire?.end();
    this.wire = undefined;
    this.owner.onDetached(error);
  }

  onRoom(): void {
    if (this.isCongested) return;
    this.unreadAnswers = 0;
    if (this.waiting.size === 0) return;
    for (const wake of this.waiting) wake();
    this.waiting.clear();
  }

  private get periodMs(): number {
    const { isClient, keepAliveMs, lifetimeMs } = this.settings;
    return Math.min(isClient ? keepAliveMs : Infinity, lifetimeMs / 4);
  }

  private sendWhole(frame: Frame): void {
    const encoded = encodeFrame(frame);
    this.wire?.write(encoded);
    if (!this.log || !hasPosition(frame)) return;
    this.log.keep(encoded);
    this.owner.weigh();
    if (this.log.sent - this.askedAt >= Math.min(CALLS.askEveryBytes, (this.settings.resumeBytes ?? 0) / 4)) this.ask();
  }

  private checkLife(): void {
    const { wire } = this;
    const { clock, isClient, lifetimeMs } = this.settings;
    if (!wire) return;
    if (wire.showedLife) this.heardMs = clock.now();
    wire.showedLife = false;
    const quietMs = clock.now() - this.heardMs;
    if (quietMs >= lifetimeMs) {
      wire.destroy();
      this.onLost(connectionLost(`the other end was silent for ${lifetimeMs / 1000} s`));
      return;
    }
    if (isClient || quietMs >= lifetimeMs / 2) this.ask();
    this.watch.set(this.periodMs);
  }
}
