import type { Duplex } from 'node:stream';
import { Alarm, type Clock } from '../../runtime/clock.js';
import { type MeshError, messageOf, toMeshError } from '../../runtime/error.js';
import { Fifo } from '../../runtime/fifo.js';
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
  queuedBytes = 0;
  /** Set when bytes arrive or a backlog moves. Whoever watches the connection's life clears it. */
  showedLife = false;
  /** Resolves when the Duplex has closed. */
  readonly closed: Promise<void>;
  private readonly reader: FrameReader;
  private readonly queue = new Fifo<Buffer>();
  private readonly giveUp: Alarm;
  private isFlushDue = false;
  private isBlocked = false;
  private isHeld = false;
  private isReading = false;
  private isEnding = false;
  private repeated: Frame | undefined;
  private loss: MeshError | undefined;

  /** With `pauseBytes` unwritten, nothing more is read. */
  constructor(
    private readonly stream: Duplex,
    private readonly clock: Clock,
    messageBytes: number,
    private readonly pauseBytes = Infinity,
  ) {
    this.reader = new FrameReader(messageBytes + CALLS.metadataBytes + OVERHEAD_BYTES);
    this.giveUp = new Alarm(clock, () => stream.destroy());
    this.closed = new Promise((resolve) => (stream.closed ? resolve() : stream.once('close', () => resolve())));
    this.closed.then(() => {
      this.giveUp.stop();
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
    if (this.isEnding) return;
    for (let at = 0; at < encoded.length; at += CALLS.writeBytes) {
      this.queue.push(encoded.length <= CALLS.writeBytes ? encoded : encoded.subarray(at, at + CALLS.writeBytes));
    }
    this.queuedBytes += encoded.length;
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
      while (this.listener) {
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
      this.queuedBytes -= bytes;
      this.isBlocked = !stream.write(batch.length === 1 ? batch[0] : Buffer.concat(batch, bytes));
    }
    if (this.isEnding) {
      this.giveUp.set(CALLS.flushMs);
      if (queue.length === 0) stream.end(() => this.giveUp.set(CALLS.lingerMs));
      return;
    }
    if (stream.isPaused()) this.read();
    this.listener?.onRoom?.();
  };
}
