import { Alarm, type Clock } from '../../../runtime/clock.js';
import { UDP } from '../../../runtime/limits.js';

/** UDP payloads that fill common MTUs under IPv4 or IPv6: Ethernet, PPPoE, tunnels, IPv6's least, and below. */
const SIZES = [1472, 1452, 1392, 1352, 1232, 1052, 952];
/** What every IPv4 path carries. */
const LEAST_BYTES = 548;

/** Finds the largest datagram that arrives by trying (RFC 8899), since ICMP is often dropped. */
export class PathSize {
  bytes = LEAST_BYTES;
  private readonly alarm: Alarm;
  private triesLeft = 0;
  private bestBytes = 0;

  constructor(
    clock: Clock,
    private readonly probe: (bytes: number) => void,
    private readonly changed: () => void,
  ) {
    this.alarm = new Alarm(clock, () => this.step());
  }

  search(): void {
    this.triesLeft = UDP.probeTries;
    this.bestBytes = LEAST_BYTES;
    this.step();
  }

  /** A path can shrink without a word, so it is tried again for as long as large datagrams are sent. */
  noteFullDatagram(): void {
    if (!this.alarm.isSet) this.alarm.set(UDP.probeAgainMs);
  }

  answered(bytes: number): void {
    if (!SIZES.includes(bytes)) return;
    this.bestBytes = Math.max(this.bestBytes, bytes);
    if (bytes > this.bytes) this.settle();
  }

  stop(): void {
    this.alarm.stop();
  }

  private step(): void {
    if (this.bestBytes === 0) this.search();
    else if (this.triesLeft-- > 0) {
      // The size in use alone, as long as it gets its answer and is the largest there is.
      const first = this.triesLeft === UDP.probeTries - 1 && this.bytes === SIZES[0];
      for (const size of first ? [this.bytes] : SIZES) if (size > this.bestBytes) this.probe(size);
      this.alarm.set(UDP.probeWaitMs);
    } else {
      this.settle();
      this.bestBytes = 0;
    }
  }

  private settle(): void {
    if (this.bytes === this.bestBytes) return;
    this.bytes = this.bestBytes;
    this.changed();
  }
}
