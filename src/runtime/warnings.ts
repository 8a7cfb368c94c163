import type { Logger } from './log.js';

export interface Warning {
  code: string;
  message: string;
}

/** Conditions that need the operator, shown in `status` for as long as they hold. */
export class Warnings {
  onChange: () => void = () => {};
  private readonly messages = new Map<string, string>();

  constructor(private readonly log: Logger) {}

  raise(code: string, message: string): void {
    if (this.messages.get(code) === message) return;
    this.messages.set(code, message);
    this.log.warn({ code }, message);
    this.onChange();
  }

  clear(code: string): void {
    if (this.messages.delete(code)) this.onChange();
  }

  list(): Warning[] {
    return [...this.messages].map(([code, message]) => ({ code, message }));
  }
}
