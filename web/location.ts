/** Where the user is: `#/PAGE?QUERY`. */
import { signal } from '@preact/signals';

function read() {
  const [page = '', query] = location.hash.replace(/^#\/?/, '').split('?');
  return { page, query: new URLSearchParams(query) };
}

export const place = signal(read());

addEventListener('hashchange', () => {
  place.value = read();
});

export const linkTo = (page: string, query?: Record<string, string>): string =>
  `#/${page}${query ? `?${new URLSearchParams(query)}` : ''}`;

/** Moves without adding to the browser's history. */
export function replacePlace(link: string): void {
  history.replaceState(null, '', link);
  place.value = read();
}
