import { MeshError } from '../../runtime/error.js';
import type { Connection, Receiver } from '../transport.js';
import { type CodecOptions, ObfsCodec } from './obfs-codec.js';
import { OBFS } from './obfs-limits.js';

/** How the exchange of first flights goes. The connection stays up until its owner closes it. */
export interface Opening {
  opened(): void;
  /** The other end's bytes are not authentic. Called for each further piece too. */
  refused(): void;
  lost(error: MeshError): void;
}

/** The codec on a connection of bytes. */
export class ObfsConnection implements Connection {
  readonly url: string;
  private readonly codec: ObfsCodec;
  private opening: Opening | undefined;
  private receiver: Receiver | undefined;
  /** The wire is read from the start, so data can come before its receiver. */
  private readonly unread: Buffer[] = [];
  private unreadBytes = 0;
  private catchingUp = false;
  private failure: MeshError | undefined;
  private closed = false;

  constructor(
    private readonly wire: Connection,
    private readonly options: CodecOptions,
  ) {
    this.url = wire.url.replace(/^tcp:/, 'obfs:');
    this.codec = new ObfsCodec(options, {
      send: (bytes) => wire.write([bytes], () => {}),
      opened: () => {
        const { opening } = this;
        this.opening = undefined;
        opening?.opened();
      },
      data: (bytes) => this.deliver(bytes),
    });
  }

  start(opening: Opening): void {
    this.opening = opening;
    if (!this.options.salts) this.codec.greet();
    this.wire.read({
      data: (bytes) => {
        if (this.codec.receive(bytes)) return;
        if (this.opening) this.opening.refused();
        else
          this.fail(new MeshError('LINK_LOST', 'A segment is not authentic. Something on the way alters the bytes.'));
      },
      end: (error) => (this.opening ? this.opening.lost(error) : this.fail(error)),
    });
  }

  read(receiver: Receiver): void {
    if (this.closed) return;
    this.receiver = receiver;
    // A receiver may hand over from within `data`. The next one gets nothing until that call has returned.
    if (this.catchingUp) return;
    this.catchingUp = true;
    for (const bytes of this.unread.splice(0)) this.receiver?.data(bytes);
    this.catchingUp = false;
    if (this.failure) this.receiver?.end(this.failure);
  }

  write(chunks: readonly Uint8Array[], done: () => void): void {
    if (this.closed || this.failure) setImmediate(done);
    else this.wire.write([this.codec.seal(chunks)], done);
  }

  close(): void {
    this.closed = true;
    this.opening = undefined;
    this.receiver = undefined;
    this.unread.length = 0;
    this.wire.close();
  }

  private deliver(bytes: Uint8Array): void {
    if (this.closed || this.failure) return;
    if (this.receiver) {
      this.receiver.data(bytes);
      return;
    }
    this.unreadBytes += bytes.length;
    if (this.unreadBytes <= OBFS.maxUnreadBytes) this.unread.push(Buffer.from(bytes));
    else this.fail(new MeshError('LIMIT_REACHED', 'The other end sent too much before the link was ready.'));
  }

  private fail(error: MeshError): void {
    if (this.closed || this.failure) return;
    this.failure = error;
    this.wire.close();
    this.receiver?.end(error);
  }
}
