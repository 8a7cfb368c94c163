/** Numbers and names as people read them. */
export const NONE = '–';

const UNITS = ['B', 'kB', 'MB', 'GB', 'TB'];
const threeDigits = (value: number) => String(Number(value.toPrecision(3)));

export function bytes(count: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log10(Math.max(1, count)) / 3));
  return `${threeDigits(count / 1000 ** power)} ${UNITS[power]}`;
}

export const rate = (bytesPerSecond: number | null | undefined): string =>
  bytesPerSecond == null ? NONE : `${bytes(bytesPerSecond)}/s`;

export const latency = (ms: number | null | undefined): string =>
  ms == null ? NONE : `${ms.toFixed(ms < 10 ? 2 : ms < 100 ? 1 : 0)} ms`;

export function duration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (minutes === 0) return `${seconds} s`;
  if (hours === 0) return `${minutes} min`;
  return hours < 24 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

export const whole = (count: number): string => count.toLocaleString('en');

export const plural = (count: number, noun: string): string => `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;

export const timeOfDay = (time: number | string): string => new Date(time).toTimeString().slice(0, 8);

export const nameOr = (name: string | null | undefined, address: string): string => name ?? `…${address.slice(-9)}`;

export const clipped = (text: string, chars: number): string =>
  text.length > chars ? `${text.slice(0, chars - 1)}…` : text;
