import { createHash, createPrivateKey, createPublicKey, diffieHellman } from 'node:crypto';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import * as ed25519 from '@noble/ed25519';
import { type CryptoBackend, KEY_BYTES, TAG_BYTES } from './backend.js';

ed25519.hashes.sha512 ??= (message) => new Uint8Array(createHash('sha512').update(message).digest());

// The DER headers of RFC 8410, which node:crypto wants around a raw X25519 key.
const PRIVATE_HEADER = Buffer.from('302e020100300506032b656e04220420', 'hex');
const PUBLIC_HEADER = Buffer.from('302a300506032b656e032100', 'hex');

const privateKeyOf = (secret: Uint8Array) =>
  createPrivateKey({ key: Buffer.concat([PRIVATE_HEADER, secret]), format: 'der', type: 'pkcs8' });

// noble keeps the tag behind the ciphertext. One scratch buffer spares an allocation a frame.
let scratch = new Uint8Array(0);

function scratchFor(data: Uint8Array): Uint8Array {
  if (scratch.length < data.length + TAG_BYTES) scratch = new Uint8Array(data.length + TAG_BYTES);
  return scratch.subarray(0, data.length + TAG_BYTES);
}

/** Plain JavaScript on the noble libraries; runs wherever Node does. */
export const portableBackend: CryptoBackend = {
  name: 'portable',

  encrypt(key, nonce, associated, data, tag) {
    const sealed = chacha20poly1305(key, nonce, associated).encrypt(data, scratchFor(data));
    data.set(sealed.subarray(0, data.length));
    tag.set(sealed.subarray(data.length));
  },

  decrypt(key, nonce, associated, data, tag) {
    const sealed = scratchFor(data);
    sealed.set(data);
    sealed.set(tag, data.length);
    try {
      data.set(chacha20poly1305(key, nonce, associated).decrypt(sealed, sealed.subarray(0, data.length)));
      return true;
    } catch {
      return false;
    }
  },

  signer: (seed) => ({ publicKey: ed25519.getPublicKey(seed), sign: (message) => ed25519.sign(message, seed) }),

  verify(signature, message, publicKey) {
    try {
      // libsodium also refuses an R of small order. A mixed mesh would split over a signature that only one side takes.
      if (ed25519.Point.fromBytes(signature.subarray(0, KEY_BYTES)).isSmallOrder()) return false;
      return ed25519.verify(signature, message, publicKey, { zip215: false });
    } catch {
      return false;
    }
  },

  exchangeKey: (secret) =>
    createPublicKey(privateKeyOf(secret)).export({ format: 'der', type: 'spki' }).subarray(PUBLIC_HEADER.length),

  exchange(secret, publicKey) {
    try {
      const theirs = createPublicKey({ key: Buffer.concat([PUBLIC_HEADER, publicKey]), format: 'der', type: 'spki' });
      return diffieHellman({ privateKey: privateKeyOf(secret), publicKey: theirs });
    } catch {
      return undefined;
    }
  },
};
