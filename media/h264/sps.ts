// The sequence parameter set (section 7.3.2.1.1 of the standard).

import { isSensibleSize } from "../../base/limits.ts";
import { BitReader, unlessMalformed } from "./bits.ts";
import { readVui, type Vui } from "./vui.ts";

/** How a stream codes the order in which its pictures are shown. Type 2 is the order of decoding. */
export type OrderCoding =
  | { readonly type: 0; readonly lsbBits: number }
  | {
    readonly type: 1;
    readonly hasDeltas: boolean;
    readonly nonReferenceOffset: number;
    readonly bottomFieldOffset: number;
    readonly cycle: readonly number[];
  }
  | { readonly type: 2 };

/** A sequence parameter set. */
export interface Sps extends Vui {
  readonly id: number;
  readonly profile: number;
  /** The size after cropping. */
  readonly width: number;
  readonly height: number;
  /** 0 for grey, then 1 to 3 for 4:2:0, 4:2:2 and 4:4:4. */
  readonly chromaFormat: number;
  readonly hasSeparatePlanes: boolean;
  readonly frameNumberBits: number;
  readonly orderCoding: OrderCoding;
  readonly referenceFrames: number;
  readonly mayHaveFields: boolean;
}

type ChromaCoding = Pick<Sps, "chromaFormat" | "hasSeparatePlanes">;

const PROFILES_WITH_CHROMA_FORMAT = [100, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135];

/** Reads a NAL unit without its start code. Gives `undefined` if it is malformed. */
export function parseSps(unit: Uint8Array): Sps | undefined {
  const sps = unlessMalformed(() => readSps(new BitReader(unit)));
  return sps && isSensibleSize(sps.width, sps.height) ? sps : undefined;
}

function readSps(bits: BitReader): Sps {
  const profile = bits.read(8);
  bits.read(16); // constraints and level
  const id = bits.unsigned(31);
  const chroma = PROFILES_WITH_CHROMA_FORMAT.includes(profile)
    ? readChromaCoding(bits)
    : { chromaFormat: 1, hasSeparatePlanes: false };
  const frameNumberBits = bits.unsigned(12) + 4;
  const orderCoding = readOrderCoding(bits);
  const referenceFrames = bits.unsigned(16);
  bits.flag(); // gaps in frame numbers
  const size = readSize(bits, chroma.chromaFormat);
  const vui = readVui(bits);
  return { id, profile, ...chroma, frameNumberBits, orderCoding, referenceFrames, ...size, ...vui };
}

function readChromaCoding(bits: BitReader): ChromaCoding {
  const chromaFormat = bits.unsigned(3);
  const hasSeparatePlanes = chromaFormat === 3 && bits.flag();
  bits.skipCodes(2); // bit depths
  bits.flag(); // transform bypass
  const scalingLists = !bits.flag() ? 0 : chromaFormat === 3 ? 12 : 8;
  for (let list = 0; list < scalingLists; list++) {
    const length = !bits.flag() ? 0 : list < 6 ? 16 : 64;
    for (let i = 0, scale = 8; i < length && scale !== 0; i++) scale = scale + bits.signed() & 255;
  }
  return { chromaFormat, hasSeparatePlanes };
}

function readOrderCoding(bits: BitReader): OrderCoding {
  const type = bits.unsigned(2);
  if (type === 0) return { type, lsbBits: bits.unsigned(12) + 4 };
  if (type !== 1) return { type: 2 };
  return {
    type,
    hasDeltas: !bits.flag(),
    nonReferenceOffset: bits.signed(),
    bottomFieldOffset: bits.signed(),
    cycle: Array.from({ length: bits.unsigned(255) }, () => bits.signed()),
  };
}

function readSize(
  bits: BitReader,
  chroma: number,
): Pick<Sps, "width" | "height" | "mayHaveFields"> {
  let width = 16 * (bits.unsigned() + 1);
  let height = 16 * (bits.unsigned() + 1);
  const mayHaveFields = !bits.flag();
  if (mayHaveFields) bits.flag(); // adaptive field coding
  bits.flag(); // direct inference
  const isCropped = bits.flag();
  if (isCropped) {
    width -= (bits.unsigned() + bits.unsigned()) * (chroma === 1 || chroma === 2 ? 2 : 1);
    height -= (bits.unsigned() + bits.unsigned()) * (chroma === 1 ? 2 : 1);
  }
  return { width, height: mayHaveFields ? 2 * height : height, mayHaveFields };
}
