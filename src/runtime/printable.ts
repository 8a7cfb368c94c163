const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** Replaces control and direction-changing characters, so that others' text cannot steer a terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(UNSAFE, '\ufffd');
}

/** JSON on one line leaves some of those as they are. Escaped, it is still the same JSON. */
export function printableJson(json: string): string {
  const escaped = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(UNSAFE, (found) => found.split('').map(escaped).join(''));
}
