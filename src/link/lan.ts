export interface LanInterface {
  readonly name: string;
  /** Its own addresses with their prefix lengths, link-local ones left out. */
  readonly prefixes: readonly string[];
}

/** Link-local multicast. */
export interface Lan {
  /** Those that it listens on now. They come and go. */
  interfaces(): LanInterface[];
  send(message: Uint8Array, on: LanInterface): void;
  /** `from` has its zone, which is the interface's name, if it is link-local. */
  onMessage(receive: (message: Uint8Array, from: string) => void): void;
  close(): void;
}
