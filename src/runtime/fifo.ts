/** A queue whose `shift` stays cheap at any length, which an array's does not. */
export class Fifo<Item> {
  private items: (Item | undefined)[] = [];
  private head = 0;

  get length(): number {
    return this.items.length - this.head;
  }

  get first(): Item | undefined {
    return this.items[this.head];
  }

  get last(): Item | undefined {
    return this.items.at(-1);
  }

  set last(item: Item) {
    this.items[this.items.length - 1] = item;
  }

  push(item: Item): void {
    this.items.push(item);
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (this.head >= 1024 && this.head >= this.length) {
      this.items = this.items.slice(this.head);
      this.head = 0;
    } else if (this.length === 0) {
      this.items.length = 0;
      this.head = 0;
    }
    return item;
  }
}
