import type { Duplex } from 'node:stream';
import type { MeshError } from '../../runtime/error.js';
import type { FrameStreamItem } from './frame-streams.js';
import type { Decoder, Encoder } from './framing.js';
import { Wire, type WireOptions } from './wire.js';

export interface Framing {
  readonly encoder: Encoder;
  readonly decoder: Decoder<FrameStreamItem>;
}

export interface MessageStreamOptions extends WireOptions {
  /** Told of each message over `maxDataBytes`, which is then skipped. Without this, such a message ends the reading. */
  onSkipped?: (error: MeshError) => void;
  /** How long to wait for each message. By default for ever. */
  idleTimeoutMs?: number;
}

/** Whole messages both ways over a stream of bytes, read no faster than they are taken. A failure destroys the stream. */
export class MessageStream implements AsyncIterable<Buffer> {
  private readonly wire: Wire<FrameStreamItem>;
  private reading: Promise<unknown> = Promise.resolve();

  constructor(
    stream: Duplex,
    private readonly framing: Framing,
    private readonly options: MessageStreamOptions = {},
  ) {
    this.wire = new Wire(stream, stream, framing.decoder, options);
  }

  /** The next message, or nothing once the other end has finished. */
  read(): Promise<Buffer | undefined> {
    const message = this.reading.then(() => this.wire.guard(() => this.next()));
    this.reading = message.catch(() => {});
    return message;
  }

  /** Leaving the loop leaves the stream open. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
    for (let message = await this.read(); message; message = await this.read()) yield message;
  }

  /** Await it: it resolves when the stream has room for more. Text goes as UTF-8. */
  async write(...messages: (Uint8Array | string)[]): Promise<void> {
    const { encoder } = this.framing;
    const parts = messages.map((one) => encoder.encode(typeof one === 'string' ? Buffer.from(one) : one));
    await this.wire.guard(() => this.wire.write(Buffer.concat(parts)));
  }

  /** Ends this direction, once all is written. Reading goes on. */
  end(): Promise<void> {
    return this.wire.guard(() => this.wire.end());
  }

  destroy(): void {
    this.wire.destroy();
  }

  private async next(): Promise<Buffer | undefined> {
    const { onSkipped, idleTimeoutMs = Infinity } = this.options;
    for (;;) {
      const item = await this.wire.next('message', idleTimeoutMs);
      if (!item || item.kind === 'data') return item?.payload;
      if (item.kind === 'control') continue;
      if (item.fatal || !onSkipped) throw item.error;
      onSkipped(item.error);
    }
  }
}
