import type { Logger } from './log.js';

export interface Warning {
  code: string;
  message: string;
}

/** Conditions that need the operator, shown in `status` for as long as they hold. */
export class Warnings {
  private readonly messages = new Map<string, string>();

  constructor(private readonly log: Logger) {}

  raise(code: string, message: string): void {
    if (this.messages.get(code) === message) return;
    this.messages.set(code, message);
    this.log.warn({ code }, message);
  }

  clear(code: string): void {
    this.messages.delete(code);
  }

  list(): Warning[] {
    return [...this.messages].map(([code, message]) => ({ code, message }));
  }
}
