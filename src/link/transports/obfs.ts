import { MIN_OBFS_SECRET_LENGTH } from '../../config/link-options.js';
import type { PeerUrl } from '../../config/peer-url.js';
import { loadCrypto } from '../../crypto/select.js';
import { type Clock, systemClock, type Timer } from '../../runtime/clock.js';
import { abortError, waitUpTo } from '../../runtime/deadline.js';
import type { DropReason, Drops } from '../../runtime/drops.js';
import { MeshError } from '../../runtime/error.js';
import { type Random, systemRandom } from '../../runtime/random.js';
import type { Connection, Listener, Transport } from '../transport.js';
import { SaltMemory } from './obfs-codec.js';
import { ObfsConnection } from './obfs-connection.js';
import { OBFS } from './obfs-limits.js';
import { transport as tcp } from './tcp.js';

const ADVICE = 'Check ?secret= and the port against "meshnode status" on the other node.';

/** TCP whose every byte looks random to anyone without the secret. */
export class ObfsTransport implements Transport {
  /** One for all listeners: they may share a secret, and one that is reopened must not forget. */
  private readonly salts = new SaltMemory();

  constructor(
    private readonly wires: Transport,
    private readonly clock: Clock,
    private readonly random: Random,
  ) {}

  async dial(url: PeerUrl, signal: AbortSignal): Promise<Connection> {
    const { clock, random } = this;
    const dueMs = clock.now() + OBFS.answerTimeoutMs;
    const options = { secret: secretOf(url), aead: await loadCrypto(), random };
    if (signal.aborted) throw abortError(signal);
    const connection = new ObfsConnection(await this.wires.dial(url, signal), options);
    try {
      await waitUpTo<void>({
        clock,
        timeoutMs: Math.max(dueMs - clock.now(), OBFS.minAnswerWaitMs),
        signals: [signal],
        timedOut: () =>
          new MeshError(
            'TIMEOUT',
            `The other end stays silent, as an obfs:// listener does at a wrong secret. ${ADVICE}`,
          ),
        start(opened, reject) {
          connection.start({
            opened,
            refused: () =>
              reject(
                new MeshError(
                  'NOT_A_MESHNODE',
                  'The other end is not an obfs:// listener. Check the scheme, the host and the port.',
                ),
              ),
            lost: ({ message }) =>
              reject(new MeshError('HANDSHAKE_FAILED', `No obfs:// answer came. ${message} ${ADVICE}`)),
          });
          return () => {};
        },
      });
    } catch (error) {
      connection.close();
      throw error;
    }
    return connection;
  }

  async listen(url: PeerUrl, accept: (connection: Connection) => void, drops?: Drops): Promise<Listener> {
    const { clock, random, salts } = this;
    const options = { secret: secretOf(url), aead: await loadCrypto(), random, salts };
    const below = (limit: number) => random(4).readUInt32BE() % limit;
    /** Those that have not shown the secret. What they send has no bearing on when they are dropped. */
    const strangers = new Map<Connection, Timer>();
    const forget = (connection: Connection) => {
      strangers.get(connection)?.cancel();
      strangers.delete(connection);
    };
    const drop = (connection: Connection, reason?: DropReason) => {
      if (reason) drops?.count(reason);
      forget(connection);
      connection.close();
    };

    const listener = await this.wires.listen(url, (wire) => {
      // To turn the newcomer away would let idle connections lock every peer out.
      const victim = strangers.size >= OBFS.maxStrangers && [...strangers.keys()][below(strangers.size)];
      if (victim) drop(victim, 'handshake-limit');
      const connection = new ObfsConnection(wire, options);
      const { least, most } = OBFS.silenceMs;
      const deadline = clock.after(least + below(most - least), () => drop(connection, 'bad-handshake'));
      strangers.set(connection, deadline);
      connection.start({
        opened() {
          forget(connection);
          accept(connection);
        },
        refused() {},
        lost: () => drop(connection, 'bad-handshake'),
      });
    });
    return {
      url: listener.url,
      close() {
        listener.close();
        for (const connection of strangers.keys()) drop(connection);
      },
    };
  }
}

function secretOf({ options: { secret } }: PeerUrl): string {
  if (secret !== undefined && secret.length >= MIN_OBFS_SECRET_LENGTH) return secret;
  const need = `An obfs:// URL needs a ?secret= of ${MIN_OBFS_SECRET_LENGTH} characters or more.`;
  throw new MeshError('INVALID_ARGUMENT', `${need} "meshnode secret" makes one.`);
}

export const transport: Transport = new ObfsTransport(tcp, systemClock, systemRandom);
