import { MeshError } from '../../src/runtime/error.js';

/** The handshake needs a reliable start, so loss and reordering spare a connection's first messages. */
const SPARED_MESSAGES = 2;

/** One direction between two hosts. Tests change its fields while traffic runs. */
class Wire {
  delayMs = 1;
  /** Each record is delayed by up to this much more, so records overtake each other. */
  jitterMs = 0;
  loss = 0;
  bitsPerSecond = Infinity;
  silent = false;
  carriedBytes = 0;
  /** Sees each record, and may return another in its place. */
  tap;
}

class SimConnection {
  #receiver;
  #early = [];
  #sent = 0;
  #freeAtMs = 0;
  closed = false;
  other;

  constructor(network, from, to) {
    Object.assign(this, { network, wire: network.wire(from, to), url: `tcp://${to}:6374` });
  }

  read(receiver) {
    this.#receiver = receiver;
    for (const event of this.#early.splice(0)) this.#deliver(event);
  }

  write(chunks, done) {
    const { wire } = this;
    const { clock, random } = this.network;
    this.#freeAtMs = Math.max(this.#freeAtMs, clock.now());
    for (const chunk of chunks) {
      const bytes = wire.tap?.(Buffer.from(chunk)) ?? Buffer.from(chunk);
      const spared = ++this.#sent <= SPARED_MESSAGES;
      wire.carriedBytes += bytes.length;
      const lost = wire.silent || (!spared && wire.loss > 0 && random.fraction() < wire.loss);
      const lateMs = wire.delayMs + (spared || wire.jitterMs === 0 ? 0 : random.below(wire.jitterMs + 1));
      // A slow wire delivers a record bit by bit, as TCP would.
      const step = wire.bitsPerSecond < 1e6 ? 1400 : bytes.length;
      for (let at = 0; at < bytes.length; at += step) {
        const part = bytes.subarray(at, at + step);
        this.#freeAtMs += (part.length * 8000) / wire.bitsPerSecond;
        if (!lost) clock.after(this.#freeAtMs - clock.now() + lateMs, () => this.other.#deliver(part));
      }
    }
    clock.after(Math.floor(this.#freeAtMs - clock.now()), done);
  }

  close() {
    if (this.closed) return;
    this.closed = true;
    const hungUp = new MeshError('LINK_LOST', 'The other end closed the connection.');
    if (!this.wire.silent) this.network.clock.after(this.wire.delayMs + 1, () => this.other.#deliver(hungUp));
  }

  #deliver(event) {
    if (this.closed) return;
    if (!this.#receiver) this.#early.push(event);
    else if (event instanceof Error) this.#receiver.end(event);
    else this.#receiver.data(event);
  }
}

/** Hosts that reach each other by name, over wires with delay, loss, reordering and a rate. */
export class SimNetwork {
  #wires = new Map();
  #listeners = new Map();
  /** Every dial: `{ from, to, atMs }`. */
  dials = [];

  constructor(clock, random) {
    Object.assign(this, { clock, random });
  }

  wire(from, to) {
    const key = `${from}>${to}`;
    if (!this.#wires.has(key)) this.#wires.set(key, new Wire());
    return this.#wires.get(key);
  }

  /** Sets both directions. */
  shape(a, b, settings) {
    Object.assign(this.wire(a, b), settings);
    Object.assign(this.wire(b, a), settings);
  }

  /** The two ends of a connection between the hosts. */
  connect(from, to) {
    const [near, far] = [new SimConnection(this, from, to), new SimConnection(this, to, from)];
    near.other = far;
    far.other = near;
    return [near, far];
  }

  transportFor(host) {
    return {
      listen: async (url, accept) => {
        this.#listeners.set(url.host, accept);
        return { url, close: () => this.#listeners.delete(url.host) };
      },
      dial: (url, signal) =>
        new Promise((resolve, reject) => {
          this.dials.push({ from: host, to: url.host, atMs: this.clock.now() });
          signal.addEventListener('abort', () => reject(signal.reason));
          if (this.wire(host, url.host).silent || this.wire(url.host, host).silent) return;
          this.clock.after(this.wire(host, url.host).delayMs, () => {
            const accept = this.#listeners.get(url.host);
            if (!accept) return reject(new MeshError('CONNECT_FAILED', 'Nothing listens there.'));
            const [near, far] = this.connect(host, url.host);
            accept(far);
            resolve(near);
          });
        }),
    };
  }
}
