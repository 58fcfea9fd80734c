// The picture parameter set (section 7.3.2.2 of the standard).

import { BitReader, unlessMalformed } from "./bits.ts";

/** As much of a picture parameter set as it takes to read a slice header. */
export interface Pps {
  readonly id: number;
  readonly spsId: number;
  readonly hasBottomFieldOrder: boolean;
  /** The default lengths of the two lists of references. */
  readonly referenceCounts: readonly [number, number];
  readonly hasWeightsForP: boolean;
  readonly hasWeightsForB: boolean;
  readonly hasRedundantCount: boolean;
}

/** Reads a NAL unit without its start code. Gives `undefined` if it is malformed. */
export function parsePps(unit: Uint8Array): Pps | undefined {
  return unlessMalformed(() => readPps(new BitReader(unit)));
}

function readPps(bits: BitReader): Pps {
  const id = bits.unsigned(255);
  const spsId = bits.unsigned(31);
  bits.flag(); // entropy coding
  const hasBottomFieldOrder = bits.flag();
  skipSliceGroups(bits);
  const referenceCounts = [bits.unsigned(31) + 1, bits.unsigned(31) + 1] as const;
  const hasWeightsForP = bits.flag();
  const hasWeightsForB = bits.read(2) === 1;
  bits.skipCodes(3); // quantizers
  bits.read(2); // deblocking, constrained intra prediction
  const hasRedundantCount = bits.flag();
  return {
    id,
    spsId,
    hasBottomFieldOrder,
    referenceCounts,
    hasWeightsForP,
    hasWeightsForB,
    hasRedundantCount,
  };
}

function skipSliceGroups(bits: BitReader): void {
  const groups = bits.unsigned(7) + 1;
  if (groups === 1) return;
  const mapType = bits.unsigned(6);
  if (mapType === 0) bits.skipCodes(groups);
  else if (mapType === 2) bits.skipCodes(2 * (groups - 1));
  else if (mapType === 6) bits.read((bits.unsigned() + 1) * Math.ceil(Math.log2(groups)));
  else if (mapType !== 1) {
    bits.flag(); // direction of change
    bits.skipCodes(1); // rate of change
  }
}
