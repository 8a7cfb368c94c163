import type { Clock } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/log.js';
import type { Account } from '../rsocket/budget.js';
import type { Connection } from '../rsocket/connection.js';
import type { MetadataFormat } from '../rsocket/metadata.js';
import type { DataFormat } from './format.js';
import type { Settings } from './options.js';

/** One end of a connection, with all that its SETUP has settled. */
export interface Endpoint {
  readonly connection: Connection;
  /** What the other end's calls may hold. */
  readonly account: Account;
  readonly data: DataFormat;
  readonly metadata: MetadataFormat;
  readonly settings: Settings;
  readonly clock: Clock;
  readonly log: Logger;
  /** Of the other end. */
  readonly address: string;
  readonly auth: unknown;
}
