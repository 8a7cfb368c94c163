/*
 *   dialler  -> salt, one segment of padding    "hello" keys, from the secret and this salt
 *   listener <- salt, one segment of padding    "listener" keys, from the secret and both salts
 *
 * The listener goes on under its keys, and the dialler changes to the "dialler" keys, also from both salts. So no data
 * travels under a key that a replay could bring back.
 */
import { hkdfSync } from 'node:crypto';
import { type Aead, KEY_BYTES } from '../../crypto/backend.js';
import { MeshError } from '../../runtime/error.js';
import type { Random } from '../../runtime/random.js';
import { OBFS } from './obfs-limits.js';
import { KeyStream, MAX_CONTENT_BYTES, type SegmentKeys, SegmentReader, SegmentWriter } from './obfs-segments.js';

const SALT_BYTES = 32;

export interface CodecOptions {
  readonly aead: Aead;
  readonly random: Random;
  readonly secret: string;
  /** Given to the listener's end only. */
  readonly salts?: SaltMemory;
}

export interface CodecSink {
  /** A first flight, for the other end. */
  send(bytes: Uint8Array): void;
  /** The other end has shown the secret, and `seal` may be called. */
  opened(): void;
  /** `bytes` is lent for the call only. */
  data(bytes: Uint8Array): void;
}

/** The salts of the latest authentic hellos. Only someone with a secret can add one, and so push one out. */
export class SaltMemory {
  private readonly known = new Set<string>();
  private readonly ring: string[] = [];
  private next = 0;

  constructor(private readonly capacity: number = OBFS.maxSalts) {}

  /** Remembers `salt`, and says whether it was new. */
  admit(salt: Buffer): boolean {
    const name = salt.toString('latin1');
    if (this.known.has(name)) return false;
    this.known.delete(this.ring[this.next] ?? '');
    this.known.add(name);
    this.ring[this.next] = name;
    this.next = (this.next + 1) % this.capacity;
    return true;
  }
}

/** One end of an `obfs://` connection, as bytes in and bytes out. */
export class ObfsCodec {
  private readonly ownSalt: Buffer;
  private readonly theirSalt = Buffer.alloc(SALT_BYTES);
  private saltBytes = 0;
  private reader: SegmentReader | undefined;
  private writer: SegmentWriter | undefined;
  private failed = false;
  /** Spares a call to the system's generator for each write. */
  private readonly dice: KeyStream;
  private readonly paddingCeilingBytes: number;

  constructor(
    private readonly options: CodecOptions,
    private readonly sink: CodecSink,
  ) {
    const { least, most } = OBFS.paddingCeilingBytes;
    this.ownSalt = options.random(SALT_BYTES);
    this.dice = new KeyStream(options.random(KEY_BYTES));
    this.paddingCeilingBytes = least + this.upTo(most - least);
  }

  /** The dialler's first step. */
  greet(): void {
    this.sendFlight(new SegmentWriter(this.options.aead, this.keys('hello', this.ownSalt)));
  }

  /** Returns false from the first bad segment or replayed hello on, and then tells the sink nothing more. */
  receive(bytes: Uint8Array): boolean {
    for (let offset = 0; offset < bytes.length && !this.failed; ) {
      if (!this.reader) offset = this.readSalt(bytes, offset);
      else {
        offset = this.reader.fill(bytes, offset);
        if (this.reader.isWhole) this.failed = !this.take(this.reader.open());
      }
    }
    return !this.failed;
  }

  seal(chunks: readonly Uint8Array[]): Buffer {
    if (!this.writer) throw new MeshError('INTERNAL', 'An obfs:// connection was written to before it opened.');
    return this.writer.seal(chunks, this.upTo(this.paddingCeilingBytes));
  }

  private readSalt(bytes: Uint8Array, offset: number): number {
    const { aead, salts } = this.options;
    const piece = bytes.subarray(offset, offset + SALT_BYTES - this.saltBytes);
    this.theirSalt.set(piece, this.saltBytes);
    this.saltBytes += piece.length;
    if (this.saltBytes === SALT_BYTES) {
      const keys = salts ? this.keys('hello', this.theirSalt) : this.keys('listener', this.ownSalt, this.theirSalt);
      this.reader = new SegmentReader(aead, keys);
    }
    return offset + piece.length;
  }

  private take(data: Uint8Array | undefined): boolean {
    if (!data) return false;
    if (!this.writer) return data.length === 0 && this.open();
    if (data.length > 0) this.sink.data(data);
    return true;
  }

  private open(): boolean {
    const { aead, salts } = this.options;
    if (salts) {
      if (!salts.admit(this.theirSalt)) return false;
      this.reader = new SegmentReader(aead, this.keys('dialler', this.theirSalt, this.ownSalt));
      this.writer = new SegmentWriter(aead, this.keys('listener', this.theirSalt, this.ownSalt));
      this.sendFlight(this.writer);
    } else this.writer = new SegmentWriter(aead, this.keys('dialler', this.ownSalt, this.theirSalt));
    this.sink.opened();
    return true;
  }

  private sendFlight(writer: SegmentWriter): void {
    this.sink.send(Buffer.concat([this.ownSalt, writer.seal([], this.upTo(MAX_CONTENT_BYTES - SALT_BYTES))]));
  }

  /** The dialler's salt comes first. */
  private keys(use: 'hello' | 'dialler' | 'listener', ...salts: Buffer[]): SegmentKeys {
    const label = `meshnode/1 obfs ${use}\0`;
    const both = Buffer.from(hkdfSync('sha256', this.options.secret, Buffer.concat(salts), label, 2 * KEY_BYTES));
    return { cipherKey: both.subarray(0, KEY_BYTES), maskKey: both.subarray(KEY_BYTES) };
  }

  private upTo(most: number): number {
    return (this.dice.next() * 0x1_0000 + this.dice.next()) % (most + 1);
  }
}
