/**
 * Passes on what the embedding program's own code threw while a protocol layer was calling it. It surfaces as an
 * uncaught exception, as from any Node callback, but only once that layer has finished its step.
 */
export function rethrowLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}
