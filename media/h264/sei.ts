// Supplemental enhancement information (section 7.3.2.3 and annex D of the standard).

import { BitReader, unlessMalformed } from "./bits.ts";

const RECOVERY_POINT = 6;

/** The `recovery_frame_cnt` of a NAL unit's recovery point, if one of its messages is that. */
export function recoveryFrameCount(unit: Uint8Array): number | undefined {
  const bits = new BitReader(unit);
  // Without a recovery point, the search runs off the end of the unit.
  return unlessMalformed(() => {
    for (;;) {
      const [type, size] = [readSum(bits), readSum(bits)];
      if (type === RECOVERY_POINT) return bits.unsigned(0xffff);
      bits.read(8 * size);
    }
  });
}

/** A number coded as bytes to add up, of which all but the last are 255. */
function readSum(bits: BitReader): number {
  for (let sum = 0;;) {
    const byte = bits.read(8);
    sum += byte;
    if (byte < 255) return sum;
  }
}
