/**
 * What a service holds for its callers. Limits for one connection would multiply by the connections of a node, so these
 * are counted for each node and for all. Work that does not fit is refused. Bytes on their way cannot be refused, so
 * when they outgrow the limit their largest holder is ended.
 */
import { MeshError } from '../../runtime/error.js';
import { CALLS } from './limits.js';

export const overBudget = (code: 'REJECTED' | 'LIMIT_REACHED'): MeshError =>
  new MeshError(code, 'Too much is in flight. Wait for some calls to finish, or raise maxHeldBytes.');

const largest = <Holder extends { bufferedBytes: number }>(all: Iterable<Holder>): Holder =>
  [...all].reduce((most, one) => (one.bufferedBytes > most.bufferedBytes ? one : most));

export class Budget {
  workBytes = 0;
  bufferedBytes = 0;
  readonly mostBytes: number;
  readonly accounts = new Map<string, Account>();

  constructor(
    readonly mostBytesEach: number,
    readonly onEvicted?: (address: string) => void,
  ) {
    this.mostBytes = CALLS.heldShares * mostBytesEach;
  }

  /** It is forgotten when it holds nothing, so open a tab on it at once. */
  accountOf(address: string): Account {
    const account = this.accounts.get(address) ?? new Account(this, address);
    this.accounts.set(address, account);
    return account;
  }
}

/** One node's part. It outlives the node's connections for as long as their handlers run. */
export class Account {
  bufferedBytes = 0;
  private workBytes = 0;
  private readonly tabs = new Set<Tab>();

  constructor(
    private readonly budget: Budget,
    private readonly address: string,
  ) {}

  /** False if there is no room. */
  reserve(bytes: number): boolean {
    const { budget } = this;
    if (this.workBytes + bytes > budget.mostBytesEach || budget.workBytes + bytes > budget.mostBytes) return false;
    this.workBytes += bytes;
    budget.workBytes += bytes;
    return true;
  }

  refund(bytes: number): void {
    this.workBytes -= bytes;
    this.budget.workBytes -= bytes;
    this.forgetIfEmpty();
  }

  /** `evict` runs within some holder's `set`, so it must not call back into a connection at once. */
  openTab(evict: () => void): Tab {
    const tab = new Tab(this, evict);
    this.tabs.add(tab);
    return tab;
  }

  setTab(tab: Tab, bytes: number): void {
    if (!this.tabs.has(tab)) return;
    const { budget } = this;
    this.move(tab, bytes);
    while (this.bufferedBytes > budget.mostBytesEach) this.evictLargest();
    while (budget.bufferedBytes > budget.mostBytes) largest(budget.accounts.values()).evictLargest();
  }

  closeTab(tab: Tab): void {
    if (!this.tabs.delete(tab)) return;
    this.move(tab, 0);
    this.forgetIfEmpty();
  }

  private move(tab: Tab, bytes: number): void {
    this.bufferedBytes += bytes - tab.bufferedBytes;
    this.budget.bufferedBytes += bytes - tab.bufferedBytes;
    tab.bufferedBytes = bytes;
  }

  private evictLargest(): void {
    const tab = largest(this.tabs);
    this.closeTab(tab);
    this.budget.onEvicted?.(this.address);
    tab.evict();
  }

  private forgetIfEmpty(): void {
    const { accounts } = this.budget;
    if (this.tabs.size === 0 && this.workBytes === 0 && accounts.get(this.address) === this) {
      accounts.delete(this.address);
    }
  }
}

/** The buffers of one wire or one connection. */
export class Tab {
  bufferedBytes = 0;

  constructor(
    private readonly account: Account,
    readonly evict: () => void,
  ) {}

  set(bytes: number): void {
    if (bytes !== this.bufferedBytes) this.account.setTab(this, bytes);
  }

  close(): void {
    this.account.closeTab(this);
  }
}
