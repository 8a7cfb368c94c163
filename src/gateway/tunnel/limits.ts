/** The rest of a gateway's limits are in `TUNNEL`. */
export const GATEWAY = {
  /** How long a service may take to answer a WebSocket upgrade. */
  upgradeTimeoutMs: 30_000,
  /** How often bindings are saved again while that fails. */
  saveRetryMs: 2000,
} as const;
