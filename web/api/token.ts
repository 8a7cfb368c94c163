import { signal } from '@preact/signals';

const KEY = 'meshnode.token';

export const token = signal(sessionStorage.getItem(KEY));

/** Why there is no token. */
export const signedOutReason = signal('This tab is not signed in.');

export function keepToken(value: string): void {
  sessionStorage.setItem(KEY, value);
  token.value = value;
}

export function signOut(reason: string): void {
  sessionStorage.removeItem(KEY);
  signedOutReason.value = reason;
  token.value = null;
}
