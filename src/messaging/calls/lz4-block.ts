const LEAST_MATCH_BYTES = 4;
/** A length of 15 goes on in the bytes that follow, up to the first that is not 255. */
const GOES_ON = 15;

/**
 * Throws unless an LZ4 block fills exactly `length` bytes from its own content. The library takes a match at distance 0,
 * and then hands out what lay in its memory: earlier messages, of any connection.
 *
 *   { literals' length (4 bits), match's length (4 bits) | literals | distance (2, little-endian) }
 */
export function checkBlock(block: Buffer, length: number): void {
  let at = 0;
  const lengthFrom = (first: number): number => {
    let sum = first;
    for (let more = first === GOES_ON ? 255 : 0; more === 255; sum += more) more = block.readUInt8(at++);
    return sum;
  };
  let filled = 0;
  for (;;) {
    const token = block.readUInt8(at++);
    const literalBytes = lengthFrom(token >> 4);
    at += literalBytes;
    filled += literalBytes;
    // The last sequence has no match.
    if (at >= block.length) break;
    const distance = block.readUInt16LE(at);
    if (distance === 0 || distance > filled) throw new RangeError('a match points outside it');
    at += 2;
    filled += LEAST_MATCH_BYTES + lengthFrom(token & GOES_ON);
  }
  if (at > block.length || filled !== length) throw new RangeError('it is not as long as it says');
}
