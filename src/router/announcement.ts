import { KEY_BYTES } from '../crypto/backend.js';
import { type Control, isBytes, isMap, isWhole } from '../frame/control.js';
import type { Frame } from '../frame/frame.js';
import { MAX_FRAME_BYTES } from '../frame/layout.js';
import { MAX_LABEL } from '../frame/switch-block.js';
import { ADDRESS_BYTES, type Address } from '../identity/address.js';
import { normalName } from '../identity/name.js';
import { DISCOVERY, LINK, SERVICE } from '../runtime/limits.js';

export const ANNOUNCE = 'announce';

/** One end's word for a link. */
export interface LinkClaim {
  /** The other end's address as {@link addressKey} gives it. */
  readonly peer: string;
  readonly label: number;
  readonly cost: number;
  readonly maxFrameBytes: number;
}

/** A service as its node announces it. */
export interface Advert {
  readonly name: string;
  readonly protocol: string | undefined;
  readonly env: string | undefined;
  /** For a subscription to a topic. */
  readonly group: string | undefined;
}

/** Which of one node's announcements is the later. */
export interface Stamp {
  readonly sequenceTime: number;
  /** The signature's first 32 bits. It decides between two lives of a node that reached the same number. */
  readonly fingerprint: number;
}

export interface Announcement extends Stamp {
  readonly address: Address;
  readonly publicKey: Uint8Array;
  readonly sessionKey: Uint8Array;
  readonly name: string | undefined;
  readonly transit: boolean;
  readonly links: readonly LinkClaim[];
  readonly services: readonly Advert[];
  /** Where it says that anyone can dial it. Not yet read as URLs. */
  readonly urls: readonly string[];
  /** The signed frame. It is passed on as it came, with whatever this release does not understand. */
  readonly frameBytes: Uint8Array;
}

/** An address as a key for a Map, without the cost of its text. */
export function addressKey(bytes: Uint8Array, offset = 0): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset + offset, ADDRESS_BYTES).toString('latin1');
}

export function stampOf(frame: Frame): Stamp {
  return { sequenceTime: frame.sequenceTime, fingerprint: frame.seal.readUInt32BE() };
}

export function compareStamps(a: Stamp, b: Stamp): number {
  return a.sequenceTime - b.sequenceTime || a.fingerprint - b.fingerprint;
}

/** Reads the message of a frame whose signature is checked. Gives nothing if it is malformed. */
export function readAnnouncement(frame: Frame, message: Control): Announcement | undefined {
  const { key, sessionKey, links } = message;
  if (!isBytes(key, KEY_BYTES) || !isBytes(sessionKey, KEY_BYTES) || !Array.isArray(links)) return undefined;
  const claims = links.map(readClaim);
  if (!claims.every((claim) => claim !== undefined)) return undefined;
  // Not spread into the result, which would make that a slow and large object.
  const { sequenceTime, fingerprint } = stampOf(frame);
  return {
    sequenceTime,
    fingerprint,
    address: frame.source,
    publicKey: key,
    sessionKey,
    name: normalName(message.name),
    transit: message.transit !== false,
    links: claims,
    urls: Array.isArray(message.urls) ? message.urls.slice(0, DISCOVERY.maxPublicUrls).filter(isShortText) : [],
    services: Array.isArray(message.services)
      ? message.services.slice(0, SERVICE.maxAdvertised).flatMap(readAdvert)
      : [],
    // Without the appendix, which nobody signed.
    frameBytes: new Uint8Array(frame.buffer.subarray(frame.start, frame.appendixStart)),
  };
}

/** `[address, label, cost, largest frame]`; further items are for later releases. */
function readClaim(item: unknown): LinkClaim | undefined {
  if (!Array.isArray(item)) return undefined;
  const [peer, label, cost, maxFrameBytes]: unknown[] = item;
  const valid =
    isBytes(peer, ADDRESS_BYTES) &&
    isWhole(label, 1, MAX_LABEL) &&
    isWhole(cost, 1, LINK.maxCost) &&
    isWhole(maxFrameBytes);
  if (!valid) return undefined;
  return { peer: addressKey(peer), label, cost, maxFrameBytes: Math.min(maxFrameBytes, MAX_FRAME_BYTES) };
}

/** One whose tags cannot be read is left out: without them it would stand for another service. */
function readAdvert(item: unknown): Advert[] {
  if (!isMap(item)) return [];
  const given = [item.name, item.protocol, item.env, item.group];
  const [name, protocol, env, group] = given.map(normalName);
  const readable = given.every((tag) => tag === undefined || normalName(tag) !== undefined);
  return name && readable ? [{ name, protocol, env, group }] : [];
}

const isShortText = (item: unknown): item is string =>
  typeof item === 'string' && item.length <= DISCOVERY.maxUrlLength;
