// Most AC codes of a JPEG are a few bits long, so whoever needs no coefficients can leap over
// several with one look-up.

import type { HuffmanTable } from "./jpeg_huffman.ts";
import { COEFFICIENTS, SIXTEEN_ZEROS } from "./jpeg_syntax.ts";

/** How many bits one look-up sees. */
export const LEAP_BITS = 12;
/** A leap is its length in bits, this flag, and above them the places that it moves on in a block. */
export const LEAP_LENGTH = 31;
export const ENDS_BLOCK = 32;
export const LEAP_PLACES_SHIFT = 6;

/** For bits that do not hold a whole code. No block has room for it. */
const NO_LEAP = COEFFICIENTS << LEAP_PLACES_SHIFT;

const made = new WeakMap<HuffmanTable, Uint16Array>();

/** For each value of the next `LEAP_BITS` bits, the leap over all the codes that are whole in them. */
export function leapsOf(table: HuffmanTable): Uint16Array {
  return made.getOrInsertComputed(table, findLeaps);
}

/** A leap is one code, and then the leap for the bits that are left. So the short ones come first. */
function findLeaps({ codes }: HuffmanTable): Uint16Array {
  // Those for `bits` bits start at `1 << bits`.
  const leaps = new Uint16Array(2 << LEAP_BITS).fill(NO_LEAP);
  for (let bits = 1; bits <= LEAP_BITS; bits++) {
    for (let symbol = 0; symbol < codes.length; symbol++) {
      const length = codes[symbol]! >> 16;
      if (length === 0 || length > bits) continue;
      const size = symbol & 15;
      const isEnd = size === 0 && symbol !== SIXTEEN_ZEROS;
      const leap = length + size | (isEnd ? ENDS_BLOCK : (symbol >> 4) + 1 << LEAP_PLACES_SHIFT);
      const rest = 1 << (isEnd ? 0 : Math.max(0, bits - length - size));
      const first = (1 << bits) + ((codes[symbol]! & 0xffff) << bits - length);
      for (let n = 0; n < 1 << bits - length; n++) {
        const next = leaps[rest + (n & rest - 1)]!;
        leaps[first + n] = next < NO_LEAP ? leap + next : leap;
      }
    }
  }
  return leaps.subarray(1 << LEAP_BITS);
}
