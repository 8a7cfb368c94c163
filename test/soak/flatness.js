import { SOAK } from './limits.js';

const mib = (bytes) => (bytes / 2 ** 20).toFixed(2);

/** The median, since streams and redials that are under way make single samples jump. */
function level(samples, [from, to], field) {
  const values = samples.filter(({ share }) => share >= from && share <= to).map((sample) => sample[field]);
  return values.sort((a, b) => a - b)[values.length >> 1];
}

/** Compares an early part of the run with the last. A part without samples is not flat. */
export function flatnessOf({ name, samples }) {
  const [heap, descriptors] = ['heapBytes', 'descriptors'].map((field) =>
    [SOAK.earlyPart, SOAK.lastPart].map((part) => level(samples, part, field)),
  );
  return {
    flat: heap[1] - heap[0] <= SOAK.maxHeapGrowthBytes && descriptors[1] - descriptors[0] <= SOAK.maxDescriptorGrowth,
    figures: `${name}: heap ${heap.map(mib).join(' to ')} MiB, descriptors ${descriptors.join(' to ')}`,
  };
}
