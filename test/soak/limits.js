export const SOAK = {
  defaultMinutes: 20,
  nodes: 20,
  /** Every fourth node is never killed, and is measured. */
  steadyEvery: 4,
  /** Each node dials those this far ahead in the ring, which gives it four links. */
  strides: [1, 5],

  streamEveryMs: 1000,
  maxStreamBytes: 256 * 1024,
  maxChunkBytes: 32 * 1024,
  maxChunkPauseMs: 1500,
  dialTimeoutMs: 90_000,
  /** Longer than a stream waits for a node that is gone. */
  settleMs: 170_000,

  killEveryMs: 15_000,
  maxDownMs: 5000,
  cutEveryMs: 4000,
  maxCutMs: 12_000,

  samples: 25,
  /** As shares of the run. The first part is left out: code is still compiled then, and sessions are first made. */
  earlyPart: [0.3, 0.5],
  lastPart: [0.8, 1],
  maxHeapGrowthBytes: 1024 * 1024,
  maxDescriptorGrowth: 2,
};
