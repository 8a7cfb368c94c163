import fc from 'fast-check';
import { SEED } from './seeded.js';

fc.configureGlobal({ seed: SEED, numRuns: 200 });
