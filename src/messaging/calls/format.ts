import { MeshError, messageOf } from '../../runtime/error.js';
import { tooLarge } from '../rsocket/errors.js';
import { asBuffer, CODECS, type Codec } from './codecs.js';
import { pack, unpack, unpackedBytes } from './compression.js';
import type { Settings } from './options.js';

const WITH_LZ4 = ';compression=lz4';
/** These hold the same values, so a service that has one also speaks the other. */
const ALIKE: Codec[] = [CODECS.json, CODECS.msgpack];

/** How values travel on one connection. The client's SETUP decides it, by the data's MIME type. */
export class DataFormat {
  private constructor(
    private readonly codec: Codec,
    private readonly isPacked: boolean,
    private readonly settings: Settings,
  ) {}

  static proposed(settings: Settings): DataFormat {
    return new DataFormat(settings.codec, settings.compresses, settings);
  }

  static accepted(mimeType: string, settings: Settings): DataFormat | undefined {
    const own = settings.codec;
    const [type, ...parameters] = mimeType.toLowerCase().replaceAll(' ', '').split(';');
    const spoken = ALIKE.includes(own) ? ALIKE : [own];
    // Clients say "bytes" when they are told nothing, and then mean whatever the service speaks.
    const codec = type === CODECS.raw.mimeType ? own : spoken.find((one) => one.mimeType.toLowerCase() === type);
    const compression = parameters.find((parameter) => parameter.startsWith('compression='));
    if (!codec || (compression && (settings.refusesCompressed || `;${compression}` !== WITH_LZ4))) return undefined;
    return new DataFormat(codec, compression !== undefined, settings);
  }

  get mimeType(): string {
    return this.codec.mimeType + (this.isPacked ? WITH_LZ4 : '');
  }

  /** The result may borrow from `value`. */
  encode(value: unknown): Buffer {
    let bytes: Buffer;
    try {
      bytes = asBuffer(this.codec.encode(value));
    } catch (cause) {
      throw new MeshError(
        'INVALID_ARGUMENT',
        `The value cannot be sent as ${this.codec.mimeType}. Try another codec.`,
        { cause },
      );
    }
    if (bytes.length > this.settings.messageBytes) throw tooLarge();
    return this.isPacked ? pack(bytes, this.settings.compresses) : bytes;
  }

  /** The bytes that `decode` would give to the codec, at most. */
  sizeOf(data: Buffer): number {
    return this.isPacked ? Math.min(unpackedBytes(data), this.settings.messageBytes) : data.length;
  }

  decode(data: Buffer): unknown {
    const { messageBytes } = this.settings;
    try {
      const bytes = this.isPacked ? unpack(data, messageBytes) : data;
      if (bytes.length > messageBytes) throw tooLarge();
      return this.codec.decode(bytes);
    } catch (cause) {
      if (cause instanceof MeshError) throw cause;
      throw new MeshError('INVALID', `The message is not ${this.mimeType}: ${messageOf(cause)}`, { cause });
    }
  }
}
