import type { Duplex } from 'node:stream';
import { Alarm, type Clock } from '../../runtime/clock.js';
import { type MeshError, messageOf, toMeshError } from '../../runtime/error.js';
import { Fifo } from '../../runtime/fifo.js';
import type { Account, Tab } from './budget.js';
import { connectionLost } from './errors.js';
import { FrameReader } from './frame-reader.js';
import { encodeFrame, type Frame, OVERHEAD_BYTES } from './frames.js';
import { CALLS } from './limits.js';

export interface WireListener {
  /** What it throws goes to `onViolation`. */
  onFrame(frame: Frame, length: number, wasSkipped: boolean): void;
  onViolation(error: MeshError): void;
  onLost(error: MeshError): void;
  onRoom?(): void;
}

/** Frames over one Duplex. All that is sent in one turn leaves in one write. */
export class Wire {
  listener: WireListener | undefined;
  /** With what it takes to keep each piece, which for tiny frames is most of it. */
  queuedBytes = 0;
  /** Set when bytes arrive or a backlog moves. Whoever watches the connection's life clears it. */
  showedLife = false;
  /** Resolves when the Duplex has closed. */
  readonly closed: Promise<void>;
  private readonly reader: FrameReader;
  private readonly mostFrameBytes: number;
  private readonly tab: Tab | undefined;
  private readonly pauseBytes: number;
  private queue = new Fifo<Buffer>();
  private readonly giveUp: Alarm;
  private isFlushDue = false;
  private isBlocked = false;
  private isHeld = false;
  private isReading = false;
  private isEnding = false;
  private isEvicted = false;
  private repeated: Frame | undefined;
  private loss: MeshError | undefined;

  /** A service's wire has its caller's `account`. It takes only a small first frame, and pauses for unread answers. */
  constructor(
    private readonly stream: Duplex,
    private readonly clock: Clock,
    messageBytes: number,
    account?: Account,
  ) {
    this.mostFrameBytes = messageBytes + CALLS.metadataBytes + OVERHEAD_BYTES;
    this.reader = new FrameReader(account ? CALLS.setupBytes : this.mostFrameBytes);
    this.pauseBytes = account ? CALLS.pauseBytes : Infinity;
    this.tab = account?.openTab(() => this.evict());
    this.giveUp = new Alarm(clock, () => stream.destroy());
    this.closed = new Promise((resolve) => (stream.closed ? resolve() : stream.once('close', () => resolve())));
    this.closed.then(() => {
      this.giveUp.stop();
      this.tab?.close();
      this.lose(connectionLost('its stream closed'));
    });
    stream.on('error', (error) => this.lose(connectionLost(messageOf(error).replace(/\.$/, ''), error)));
    stream.on('end', () => this.lose(connectionLost('the other end hung up')));
    stream.on('data', (chunk: Buffer) => {
      if (this.isEnding) return;
      this.showedLife = true;
      this.reader.push(chunk);
      this.read();
    });
    stream.on('drain', () => {
      this.isBlocked = false;
      this.showedLife = true;
      this.flush();
    });
  }

  send(frame: Frame): void {
    this.write(encodeFrame(frame));
  }

  write(encoded: Buffer): void {
    if (this.isEnding || this.stream.destroyed) return;
    for (let at = 0; at < encoded.length; at += CALLS.writeBytes) {
      this.queue.push(encoded.length <= CALLS.writeBytes ? encoded : encoded.subarray(at, at + CALLS.writeBytes));
      this.queuedBytes += CALLS.frameOverheadBytes;
    }
    this.queuedBytes += encoded.length;
    if (this.queuedBytes > CALLS.congestedBytes) this.weigh();
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.clock.soon(this.flush);
  }

  /** No frame is delivered until `release`. */
  hold(): void {
    this.isHeld = true;
  }

  /** With `again`, the frame that led to the hold is delivered once more, to the listener of now. */
  release(again?: Frame): void {
    this.isHeld = false;
    this.repeated = again;
    this.reader.mostFrameBytes = this.mostFrameBytes;
    this.read();
  }

  /** Sends what is queued and then `last`, and closes. */
  end(last?: Frame): void {
    if (this.isEnding) return;
    if (last) this.send(last);
    this.isEnding = true;
    this.listener = undefined;
    this.stream.resume();
    this.giveUp.set(CALLS.flushMs);
    this.flush();
  }

  destroy(): void {
    this.isEnding = true;
    this.listener = undefined;
    this.stream.destroy();
  }

  private weigh(): void {
    this.tab?.set(this.queuedBytes + this.reader.heldBytes);
  }

  /** No further frame is delivered. The listener hears of it when the stream has closed, if not before. */
  private evict(): void {
    this.loss ??= connectionLost('too much was held for it');
    this.queue = new Fifo();
    this.isEvicted = true;
    this.stream.destroy();
  }

  private lose(error: MeshError): void {
    this.loss ??= error;
    this.read();
  }

  private read(): void {
    if (this.isReading || this.isEnding) return;
    this.isReading = true;
    const { reader, stream } = this;
    let isStopped = false;
    try {
      while (this.listener && !this.isEvicted) {
        isStopped = this.isHeld || (this.queuedBytes > this.pauseBytes && !this.loss);
        const frame = isStopped ? undefined : (this.repeated ?? reader.next());
        if (!frame) break;
        this.repeated = undefined;
        this.listener.onFrame(frame, reader.length, reader.wasSkipped);
      }
    } catch (error) {
      this.listener?.onViolation(toMeshError(error, 'INTERNAL'));
    }
    this.isReading = false;
    this.weigh();
    if (this.isEnding) return;
    if (isStopped) stream.pause();
    else if (this.loss) this.listener?.onLost(this.loss);
    else if (stream.isPaused()) stream.resume();
  }

  private readonly flush = (): void => {
    const { stream, queue } = this;
    this.isFlushDue = false;
    if (stream.destroyed || stream.writableEnded) return;
    while (!this.isBlocked && queue.length > 0) {
      const batch: Buffer[] = [];
      let bytes = 0;
      for (let piece = queue.shift(); piece; piece = bytes < CALLS.writeBytes ? queue.shift() : undefined) {
        batch.push(piece);
        bytes += piece.length;
      }
      this.queuedBytes -= bytes + batch.length * CALLS.frameOverheadBytes;
      this.isBlocked = !stream.write(batch.length === 1 ? batch[0] : Buffer.concat(batch, bytes));
    }
    this.weigh();
    if (this.isEnding) {
      this.giveUp.set(CALLS.flushMs);
      if (queue.length === 0) stream.end(() => this.giveUp.set(CALLS.lingerMs));
      return;
    }
    if (stream.isPaused()) this.read();
    this.listener?.onRoom?.();
  };
}
