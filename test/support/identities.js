import { loadCrypto } from '../../src/crypto/select.js';
import { Identity } from '../../src/identity/identity.js';
import { seeded } from './seeded.js';

export const crypto = await loadCrypto();

export const identityOf = (name) => new Identity(crypto, seeded(`identity ${name}`)(32));
