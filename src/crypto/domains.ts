import { hkdfSync } from 'node:crypto';
import { KEY_BYTES } from './backend.js';

// The zero byte keeps one label from being the start of another.
const label = (name: string): Buffer => Buffer.from(`meshnode/1 ${name}\0`);

/** Every signature, derived key and handshake has a label of its own, so none can stand in for another. */
export const Domain = {
  frameSignature: label('frame'),
  hopSignature: label('hop record'),
  linkKeySignature: label('link key'),
  linkStaticKey: label('link static key'),
  sessionStaticKey: label('session static key'),
  obfsSecret: label('default obfs secret'),
  networkKey: label('network key'),
  linkPrologue: label('link'),
  sessionPrologue: label('session'),
} as const;

/** HKDF-SHA256 with no salt and the label as its info. Returns 32 bytes. */
export function deriveKey(material: Uint8Array, domain: Uint8Array): Buffer {
  return Buffer.from(hkdfSync('sha256', material, Buffer.alloc(0), domain, KEY_BYTES));
}
