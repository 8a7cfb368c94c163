/**
 * The routing, composite metadata and authentication extensions.
 *
 *   routing:    { length (1) | tag }
 *   composite:  { 0x80 + well-known id (1), or length - 1 (1) and MIME type | length (3) | content }
 */
import { MeshError } from '../../runtime/error.js';
import { Cursor, sized, unsigned } from './control.js';

export const COMPOSITE = 'message/x.rsocket.composite-metadata.v0';
export const ROUTING = 'message/x.rsocket.routing.v0';
const AUTHENTICATION = 'message/x.rsocket.authentication.v0';
export const JSON_TYPE = 'application/json';

const WELL_KNOWN = 0x80;
const IDS = new Map([
  [JSON_TYPE, 0x05],
  [AUTHENTICATION, 0x7c],
  [ROUTING, 0x7e],
]);
const BEARER = WELL_KNOWN | 0x01;
const TAG_BYTES = 255;

/** The metadata of a connection whose SETUP named `mimeType`. */
export class MetadataFormat {
  constructor(readonly mimeType: string) {}

  /** `type` is one of those in IDS. */
  wrap(type: string, content: Buffer): Buffer {
    if (this.mimeType !== COMPOSITE) return content;
    return Buffer.concat([unsigned(WELL_KNOWN | (IDS.get(type) ?? 0), 1), sized(content, 3)]);
  }

  /** The first entry of a type, whether that is given by id or spelt out. */
  unwrap(type: string, metadata: Buffer | undefined): Buffer | undefined {
    if (!metadata || this.mimeType !== COMPOSITE) return metadata;
    for (const cursor = new Cursor(metadata); !cursor.isDone; ) {
      const first = cursor.number(1);
      const matches =
        first & WELL_KNOWN ? first - WELL_KNOWN === IDS.get(type) : cursor.take(first + 1).toString('latin1') === type;
      const content = cursor.sized(3);
      if (matches) return content;
    }
    return undefined;
  }

  route(method: string): Buffer {
    const tag = Buffer.from(typeof method === 'string' ? method : '');
    if (tag.length === 0 || tag.length > TAG_BYTES) {
      throw new MeshError('INVALID_ARGUMENT', `A method's name must be a string of 1 to ${TAG_BYTES} bytes.`);
    }
    return this.hasTags ? this.wrap(ROUTING, sized(tag, 1)) : tag;
  }

  /** The first tag. Under any other MIME type, such as text/plain, the metadata is the name itself. */
  methodOf(metadata: Buffer | undefined): string {
    const route = this.unwrap(ROUTING, metadata);
    if (!route?.length) return '';
    return this.hasTags ? route.toString('utf8', 1, 1 + (route[0] ?? 0)) : route.toString('utf8', 0, TAG_BYTES + 1);
  }

  bearer(token: string): Buffer | undefined {
    if (this.mimeType !== COMPOSITE) return undefined;
    return this.wrap(AUTHENTICATION, Buffer.concat([unsigned(BEARER, 1), Buffer.from(token)]));
  }

  tokenOf(metadata: Buffer | undefined): string | undefined {
    const entry = this.mimeType === COMPOSITE ? this.unwrap(AUTHENTICATION, metadata) : undefined;
    return entry?.[0] === BEARER ? entry.toString('utf8', 1) : undefined;
  }

  private get hasTags(): boolean {
    return this.mimeType === COMPOSITE || this.mimeType === ROUTING;
  }
}
