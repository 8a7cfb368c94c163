import type { Address } from '../identity/address.js';
import type { Clock } from '../runtime/clock.js';
import { MeshError } from '../runtime/error.js';
import { STREAM } from '../runtime/limits.js';
import { rethrowLater } from '../runtime/user-code.js';
import type { Carrier } from './carrier.js';
import { ChunkType, encodeCredit, encodeReset } from './chunks.js';
import { type SessionCredit, StreamCredit } from './credit.js';
import { MeshStream } from './mesh-stream.js';
import type { Outlet, Source } from './outlet.js';

export type Done = (error?: Error | null) => void;

export interface SlotOwner {
  readonly local: Address;
  readonly remote: Address;
  readonly clock: Clock;
  readonly carrier: Carrier;
  readonly outlet: Outlet;
  readonly credit: SessionCredit;
  opened(slot: Slot): void;
  remove(slot: Slot): void;
}

/** One stream as the protocol sees it. `stream` is what the program sees. */
export class Slot implements Source {
  readonly stream: MeshStream;
  hasTurn = false;
  /** Set until the stream is accepted or refused. */
  onAnswer: Done | undefined;
  isAccepted = false;
  /** In its owner's table. */
  isOpen = true;
  private readonly credit: StreamCredit;
  private sendCreditBytes = 0;
  private unsent: Uint8Array | undefined;
  /** Waits for a write to be taken, or for the end to be acknowledged. */
  private done: Done | undefined;
  private endArrived = false;
  private endReceived = false;
  /** Why writing fails, once the other end is gone. */
  private gone: MeshError | undefined;
  private leftQuietly = false;
  /** An end or a reset that came with the acceptance, and waits until the dialler can listen for it. */
  private held: (() => void)[] | undefined;

  constructor(
    readonly owner: SlotOwner,
    readonly id: number,
  ) {
    this.credit = new StreamCredit(owner.credit);
    this.stream = new MeshStream(this);
  }

  get sendableBytes(): number {
    return Math.min(this.unsent?.length ?? 0, this.sendCreditBytes);
  }

  /** Until this, what the program writes waits. */
  accepted(): void {
    this.isAccepted = true;
    this.owner.opened(this);
    this.addCredit(STREAM.initialWindowBytes);
    this.answer();
  }

  /** Promises settle after ticks, so without this the stream's last events could fire before `dial` returns it. */
  holdEndings(): void {
    const held: (() => void)[] = [];
    this.held = held;
    queueMicrotask(() =>
      process.nextTick(() => {
        this.held = undefined;
        for (const ending of held) ending();
      }),
    );
  }

  whenHeard(ending: () => void): void {
    if (!this.held) ending();
    else if (this.held.length < 2) this.held.push(() => this.isOpen && ending());
  }

  addCredit(bytes: number): void {
    this.sendCreditBytes += bytes;
    this.owner.outlet.offer(this);
  }

  write(bytes: Uint8Array, done: Done): void {
    this.done = done;
    if (this.gone) this.stream.failAfterReading(this.gone);
    else if (bytes.length === 0) this.settle();
    else {
      this.unsent = bytes;
      this.owner.outlet.offer(this);
    }
  }

  take(out: Buffer, at: number, length: number): void {
    const { unsent } = this;
    if (!unsent) return;
    const whole = length === unsent.length;
    out.set(whole ? unsent : unsent.subarray(0, length), at);
    this.unsent = whole ? undefined : unsent.subarray(length);
    this.sendCreditBytes -= length;
    this.stream.txBytes += length;
    if (whole) this.settle();
  }

  /** `done` waits for the acknowledgement, so 'finish' means that everything has arrived. */
  end(done: Done): void {
    this.done = done;
    if (this.leftQuietly) this.settle();
    if (this.gone) return;
    this.owner.outlet.notify(ChunkType.End, this.id, undefined, () => {
      this.endArrived = true;
      if (this.endReceived) this.remove();
      this.settle();
    });
  }

  /** False when the other end breaks the rules. */
  receive(data: Buffer): boolean {
    if (!this.isAccepted || this.endReceived || !this.credit.spend(data.length)) return false;
    this.stream.deliver(data);
    return true;
  }

  receiveEnd(): void {
    if (this.endReceived) return;
    this.endReceived = true;
    if (this.endArrived) this.remove();
    this.stream.deliverEnd();
  }

  read(bytes: number): void {
    const creditBytes = this.isOpen ? this.credit.read(bytes) : 0;
    if (creditBytes > 0 && !this.endReceived)
      this.owner.outlet.notify(ChunkType.Credit, this.id, encodeCredit(creditBytes));
  }

  /** This end was destroyed. */
  abort(error: Error | null): void {
    const { outlet, carrier } = this.owner;
    // What was written just before still goes, as on a socket.
    if (this.isOpen && this.unsent) carrier.flush();
    if (this.isOpen) outlet.notify(ChunkType.Reset, this.id, encodeReset(error));
    this.remove();
    const reason = error ?? new MeshError('STREAM_CLOSED', 'The stream was destroyed.');
    this.answer(reason);
    this.settle(reason);
  }

  /** The other end reset the stream, with or without an error, or the channel failed. */
  broken(error: MeshError | undefined): void {
    const isWriting = this.unsent !== undefined;
    this.remove();
    this.leftQuietly = !error && this.endReceived;
    this.gone =
      error ??
      (this.endReceived
        ? new MeshError('STREAM_CLOSED', 'The other end has closed the stream, and takes no more.')
        : new MeshError('STREAM_RESET', 'The other end closed the stream without finishing it.'));
    // Nobody has a stream that was never accepted.
    if (this.onAnswer) this.stream.destroy(this.gone);
    else if (this.leftQuietly && !isWriting) {
      this.settle();
      this.stream.closeAfterReading();
    } else if (error && !this.endReceived) this.stream.destroy(error);
    else this.stream.failAfterReading(this.gone);
  }

  private remove(): void {
    this.unsent = undefined;
    if (!this.isOpen) return;
    this.isOpen = false;
    this.credit.close();
    this.owner.remove(this);
  }

  private answer(error?: Error): void {
    const { onAnswer } = this;
    this.onAnswer = undefined;
    onAnswer?.(error);
  }

  private settle(error?: Error): void {
    const { done } = this;
    this.done = undefined;
    try {
      done?.(error);
    } catch (thrown) {
      rethrowLater(thrown);
    }
  }
}
