// The second bytes of JPEG's markers (table B.1 of ITU-T T.81), and its numbers.

export const BASELINE_FRAME = 0xc0;
export const PROGRESSIVE_FRAME = 0xc2;
export const HUFFMAN_TABLES = 0xc4;
export const LAST_FRAME = 0xcf;
export const FIRST_RESTART = 0xd0;
export const START_OF_IMAGE = 0xd8;
export const END_OF_IMAGE = 0xd9;
export const START_OF_SCAN = 0xda;
export const QUANTIZATION_TABLES = 0xdb;
export const RESTART_INTERVAL = 0xdd;
export const APPLICATION_0 = 0xe0;
export const APPLICATION_14 = 0xee;
export const FILL = 0xff;

/** A block is this many samples each way, and has a coefficient for each. */
export const BLOCK_SIDE = 8;
export const COEFFICIENTS = 64;
/** The AC symbols that carry no coefficient. Any other is `zeros before it << 4 | its bits`. */
export const END_OF_BLOCK = 0x00;
export const SIXTEEN_ZEROS = 0xf0;

/** Whether this is one of the eight restart markers. */
export function isRestart(marker: number): boolean {
  return marker >= FIRST_RESTART && marker < FIRST_RESTART + 8;
}

/** Whether a marker has a length after it. Those from D0 to D9 stand alone. */
export function hasLength(marker: number): boolean {
  return marker >= BASELINE_FRAME && marker < FILL &&
    (marker < FIRST_RESTART || marker > END_OF_IMAGE);
}

/** The two bytes at `at`, the high one first. */
export function uint16(bytes: Uint8Array, at: number): number {
  return bytes[at]! << 8 | bytes[at + 1]!;
}
