import { expect, onTestFinished } from 'vitest';
import { Simulation } from './simulation.js';

/** A simulation in a test. When that ends, no node may have logged a fault, kept a frame or left a timer. */
export class Mesh extends Simulation {
  constructor(seed) {
    super(seed);
    onTestFinished(async () => expect(await this.close()).toEqual({ faults: [], keepingFrames: [], timers: 0 }));
  }
}
