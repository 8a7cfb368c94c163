/** Refusals of what a program, a person or a request has given. */

import { MeshError } from './error.js';

export const invalid = (message: string): MeshError => new MeshError('INVALID_ARGUMENT', message);

/** By default up to what a timer, and a count of RSocket, can hold. */
export function checkWhole(name: string, value: number, least: number, most = 2 ** 31 - 1): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalid(`${name} must be a whole number from ${least} to ${most}.`);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw invalid(`${name} must be a function.`);
}
