import type { Logger } from './log.js';

export interface Warning {
  code: string;
  message: string;
}

const codeIn = (key: string): string => key.replace(/ .*/s, '');

/** Conditions that need the operator, shown in `status` for as long as they hold. */
export class Warnings {
  onChange: () => void = () => {};
  private readonly messages = new Map<string, string>();

  constructor(private readonly log: Logger) {}

  /** `key` is a code. Where several warnings can have that at once, a space and their subject follow. */
  raise(key: string, message: string): void {
    if (this.messages.get(key) === message) return;
    this.messages.set(key, message);
    this.log.warn({ code: codeIn(key) }, message);
    this.onChange();
  }

  clear(key: string): void {
    if (this.messages.delete(key)) this.onChange();
  }

  list(): Warning[] {
    return [...this.messages].map(([key, message]) => ({ code: codeIn(key), message }));
  }
}
