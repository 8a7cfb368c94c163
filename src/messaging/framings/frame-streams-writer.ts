import type { Duplex, Writable } from 'node:stream';
import { codeOf, MeshError } from '../../runtime/error.js';
import { encodeControlFrame, encodeDataFrame } from './frame-streams.js';
import { contentTypesOf, type FrameStreamOptions, FrameStreamWire, listTypes } from './frame-streams-wire.js';

/** Writes Frame Streams. It owns its stream: `close` ends that, and a failure destroys it. */
export class FrameStreamWriter {
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly wire: FrameStreamWire,
    private readonly isTwoWay: boolean,
    readonly contentType: string | undefined,
  ) {}

  /** One-way, as to a file: sends START. */
  static open(sink: Writable, options: FrameStreamOptions & { contentType?: string } = {}): Promise<FrameStreamWriter> {
    const wire = new FrameStreamWire(undefined, sink, options);
    return wire.guard(() => new FrameStreamWriter(wire, false, options.contentType).start());
  }

  /** Two-way: offers `contentTypes` in READY, and starts with the first of them that the reader accepts. */
  static connect(
    stream: Duplex,
    options: FrameStreamOptions & { contentTypes?: readonly string[] } = {},
  ): Promise<FrameStreamWriter> {
    const { contentTypes: offered = [] } = options;
    // A reader sends no data, so none is worth holding.
    const wire = new FrameStreamWire(stream, stream, { ...options, maxDataBytes: 0 });
    const refused = (how: string) =>
      new MeshError('REFUSED', `The reader ${how}. Set it to accept ${listTypes(offered)}.`);
    return wire.guard(async () => {
      await wire.write(encodeControlFrame('READY', offered));
      // The format has no frame for a refusal: fstrm hangs up.
      const answer = await wire.next('ACCEPT').catch((error: unknown) => {
        if (codeOf(error) !== 'ECONNRESET') throw error;
      });
      if (!answer) throw refused('hung up without an ACCEPT');
      const accepted = contentTypesOf(answer, 'ACCEPT');
      const chosen = offered.find((type) => accepted.length === 0 || accepted.includes(type));
      if (chosen === undefined && offered.length > 0) throw refused(`accepts only ${listTypes(accepted)}`);
      return new FrameStreamWriter(wire, true, chosen).start();
    });
  }

  /** Sends a data frame for each payload. Await it: it resolves when the stream has room for more. */
  async write(...payloads: Uint8Array[]): Promise<void> {
    if (this.closing) throw new MeshError('CLOSED', 'This writer is closed. Open a new one.');
    const bytes = Buffer.concat(payloads.map(encodeDataFrame));
    await this.wire.guard(() => this.wire.write(bytes));
  }

  /** Sends STOP. Two-way, it resolves once the reader has confirmed everything with FINISH. */
  close(): Promise<void> {
    const { wire } = this;
    this.closing ??= wire.guard(async () => {
      await wire.write(encodeControlFrame('STOP'));
      if (!this.isTwoWay) return wire.end();
      contentTypesOf(await wire.next('FINISH'), 'FINISH');
      // The reader has everything, and may have hung up already.
      await wire.end().catch(() => {});
      wire.destroy();
    });
    return this.closing;
  }

  private async start(): Promise<this> {
    await this.wire.write(encodeControlFrame('START', this.contentType === undefined ? [] : [this.contentType]));
    return this;
  }
}
