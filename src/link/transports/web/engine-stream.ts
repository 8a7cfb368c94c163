/**
 * A stream of bytes over an engine.io session, which has neither back pressure nor a close that is sure to come last.
 *
 *   binary message   bytes of the stream
 *   text "1234"      the reader has taken that much, so the writer may send as much again
 *   text "end"       nothing follows; the reader ends the session
 */
import { Duplex } from 'node:stream';
import { WEB } from './limits.js';

const END = 'end';

/** What the sockets of the engine.io server and client have in common. */
export interface EngineSession {
  send(message: Buffer | string): unknown;
  on(event: 'message' | 'packetCreate' | 'flush' | 'close', listener: (value: unknown) => void): unknown;
}

const costOf = (bytes: Buffer) => bytes.length + WEB.messageCostBytes;

export class EngineStream extends Duplex {
  private creditBytes: number = WEB.windowBytes;
  private owedBytes = 0;
  private unflushedBytes = 0;
  private unsent: { bytes: Buffer; done: () => void } | undefined;
  private finished: (() => void) | undefined;
  private gone = false;

  constructor(
    private readonly session: EngineSession,
    private readonly endSession: () => void,
  ) {
    super({ allowHalfOpen: false });
    session.on('message', (message) => this.receive(message));
    session.on('close', () => this.hangUp());
    // An end that grants credit or pings without fetching anything would fill the session's queue.
    session.on('packetCreate', () => {
      this.unflushedBytes += WEB.messageCostBytes;
      if (this.unflushedBytes > WEB.maxBacklogBytes) this.refuse();
    });
    session.on('flush', () => {
      this.unflushedBytes = 0;
    });
  }

  override _write(bytes: Buffer, _encoding: string, done: () => void): void {
    this.unsent = { bytes, done };
    this.sendUnsent();
  }

  override _read(): void {
    if (this.gone || this.owedBytes < WEB.windowBytes / 4) return;
    const grant = String(this.owedBytes);
    this.owedBytes = 0;
    this.session.send(grant);
  }

  override _final(done: () => void): void {
    if (this.gone) done();
    else {
      this.finished = done;
      this.session.send(END);
    }
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.hangUp();
    done(error);
  }

  private sendUnsent(): void {
    const { unsent } = this;
    if (!unsent) return;
    if (!this.gone && this.creditBytes > 0 && unsent.bytes.length > 0) {
      const piece = unsent.bytes.subarray(0, this.creditBytes);
      unsent.bytes = unsent.bytes.subarray(piece.length);
      this.creditBytes -= costOf(piece);
      this.unflushedBytes += piece.length;
      this.session.send(piece);
    }
    if (this.unsent !== unsent || (!this.gone && unsent.bytes.length > 0)) return;
    this.unsent = undefined;
    unsent.done();
  }

  private receive(message: unknown): void {
    if (this.gone) return;
    if (message === END) this.hangUp();
    else if (Buffer.isBuffer(message)) {
      this.owedBytes += costOf(message);
      if (this.owedBytes + this.readableLength > WEB.maxBacklogBytes) this.refuse();
      else if (this.push(message)) this._read();
    } else if (typeof message === 'string' && /^\d{1,8}$/.test(message)) {
      this.creditBytes += Number(message);
      if (this.creditBytes > WEB.windowBytes) this.refuse();
      else this.sendUnsent();
    } else this.refuse();
  }

  private refuse(): void {
    this.destroy(new Error('the other end broke the rules of an http:// link'));
  }

  /** What has arrived can still be read. */
  private hangUp(): void {
    if (this.gone) return;
    this.gone = true;
    // Not from within one of the session's own handlers, which go on to use what closing takes away.
    setImmediate(this.endSession);
    this.push(null);
    this.sendUnsent();
    this.finished?.();
  }
}
