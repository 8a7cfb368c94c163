import { randomInt } from 'node:crypto';
import { ADDRESS_BYTES, type Address } from './address.js';

// Unknown to others, so that nobody can choose addresses that share a slot.
const SEED = randomInt(2 ** 31);

function slotOf(bytes: Uint8Array, offset: number): number {
  let hash = SEED;
  for (let index = offset; index < offset + ADDRESS_BYTES; index += 2) {
    hash = Math.imul(hash ^ (((bytes[index] ?? 0) << 8) | (bytes[index + 1] ?? 0)), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >> 1;
}

interface Entry<Value> {
  readonly address: Address;
  value: Value;
  next: Entry<Value> | undefined;
}

/** A map keyed by address that can be asked straight from a packet's bytes, with no string or copy. */
export class AddressMap<Value> {
  private readonly slots = new Map<number, Entry<Value>>();
  size = 0;

  get(address: Address): Value | undefined {
    return this.find(address.bytes, 0)?.value;
  }

  getAt(bytes: Uint8Array, offset: number): Value | undefined {
    return this.find(bytes, offset)?.value;
  }

  set(address: Address, value: Value): void {
    const entry = this.find(address.bytes, 0);
    if (entry) {
      entry.value = value;
      return;
    }
    const slot = slotOf(address.bytes, 0);
    this.slots.set(slot, { address, value, next: this.slots.get(slot) });
    this.size++;
  }

  delete(address: Address): void {
    const entry = this.find(address.bytes, 0);
    if (!entry) return;
    const slot = slotOf(address.bytes, 0);
    let before = this.slots.get(slot);
    if (before !== entry) {
      while (before && before.next !== entry) before = before.next;
      if (before) before.next = entry.next;
    } else if (entry.next) this.slots.set(slot, entry.next);
    else this.slots.delete(slot);
    this.size--;
  }

  /** Entries may be deleted on the way. */
  *values(): Generator<Value> {
    for (const first of this.slots.values()) {
      for (let entry: Entry<Value> | undefined = first; entry; entry = entry.next) yield entry.value;
    }
  }

  private find(bytes: Uint8Array, offset: number): Entry<Value> | undefined {
    let entry = this.slots.get(slotOf(bytes, offset));
    while (entry && !entry.address.isAt(bytes, offset)) entry = entry.next;
    return entry;
  }
}
