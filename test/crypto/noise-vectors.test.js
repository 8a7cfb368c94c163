import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadNativeBackend } from '../../src/crypto/native.js';
import { IK, NoiseHandshake, XX_PSK3 } from '../../src/crypto/noise.js';
import { decryptCopy, encryptCopy } from '../../src/crypto/noise-symmetric.js';
import { portableBackend } from '../../src/crypto/portable.js';

// meshnode uses the first two. The others take the same code through more token orders.
const PATTERNS = [
  XX_PSK3,
  IK,
  { name: 'XX', messages: [['e'], ['e', 'ee', 's', 'es'], ['s', 'se']] },
  { name: 'NN', messages: [['e'], ['e', 'ee']] },
];
const EMPTY = Buffer.alloc(0);
const bytes = (hex) => hex && Buffer.from(hex, 'hex');
const cases = PATTERNS.flatMap((pattern) =>
  [portableBackend, loadNativeBackend()].map((crypto) => ({ pattern, crypto })),
);

test.for(cases)(
  "Cacophony's vector for $pattern.name, on the $crypto.name back end",
  ({ pattern, crypto }, { skip }) => {
    if (!process.env.MESHNODE_VECTORS) skip('needs MESHNODE_VECTORS, a folder with noise.json');
    const { vectors } = JSON.parse(readFileSync(join(process.env.MESHNODE_VECTORS, 'noise.json'), 'utf8'));
    const vector = vectors.find(
      ({ protocol_name }) => protocol_name === `Noise_${pattern.name}_25519_ChaChaPoly_SHA256`,
    );
    const ends = ['init', 'resp'].map((side) => {
      const secret = bytes(vector[`${side}_static`]);
      return new NoiseHandshake({
        crypto,
        pattern,
        initiator: side === 'init',
        prologue: bytes(vector[`${side}_prologue`]),
        staticKey: secret && { secret, publicKey: crypto.exchangeKey(secret) },
        ephemeralSecret: bytes(vector[`${side}_ephemeral`]),
        remoteStatic: bytes(vector[`${side}_remote_static`]),
        psk: bytes(vector[`${side}_psks`]?.[0]),
      });
    });

    const counters = [0, 0];
    for (const [index, { payload, ciphertext }] of vector.messages.entries()) {
      const [sender, receiver] = [ends[index % 2], ends[1 - (index % 2)]];
      const inHandshake = index < pattern.messages.length;
      const counter = inHandshake ? 0 : counters[index % 2]++;
      const sent = inHandshake
        ? sender.write(bytes(payload))
        : encryptCopy(crypto, sender.split().sendKey, counter, EMPTY, bytes(payload));
      const read = inHandshake
        ? receiver.read(sent)
        : decryptCopy(crypto, receiver.split().receiveKey, counter, EMPTY, sent);
      expect([sent.toString('hex'), read.toString('hex')]).toEqual([ciphertext, payload]);
    }
    expect(ends.map(({ hash }) => hash.toString('hex'))).toEqual([vector.handshake_hash, vector.handshake_hash]);
  },
);
