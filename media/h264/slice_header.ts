// The slice header (section 7.3.3 of the standard), as far as the marking of references.

import { BitReader, unlessMalformed } from "./bits.ts";
import { NAL, nalType } from "./nal_types.ts";
import type { Pps } from "./pps.ts";
import type { Sps } from "./sps.ts";

/** What a slice says about its picture. */
export interface SliceHeader {
  readonly sps: Sps;
  readonly isIdr: boolean;
  readonly isReference: boolean;
  readonly frameNumber: number;
  readonly structure: "frame" | "top" | "bottom";
  /** `pic_order_cnt_lsb`, for order counts of type 0. */
  readonly orderLsb: number;
  /** What is added to the order count, and to the bottom field's on top of that. */
  readonly orderDeltas: readonly [number, number];
  /** Whether the picture ends all references and restarts the counts, as an IDR picture does. */
  readonly resetsMemory: boolean;
}

/** Finds the parameter sets for a `pic_parameter_set_id`. */
export type ParameterLookup = (ppsId: number) => readonly [Sps, Pps] | undefined;

/** The lists of references in a P, B, I, SP and SI slice. */
const LISTS_BY_TYPE = [1, 2, 0, 1, 0];
const END_OF_MODIFICATIONS = 3;
const RESET_MEMORY = 5;
/** The number of arguments of each memory management operation. */
const ARGUMENTS_BY_OPERATION = [0, 1, 1, 2, 1, 0, 1];

/** Reads as far as `slice_type`, and gives how many lists of references the slice has. */
function readListCount(bits: BitReader): number {
  bits.skipCodes(1); // first macroblock
  return LISTS_BY_TYPE[bits.unsigned(9) % 5]!;
}

/** Whether a slice refers to no other picture. */
export function isIntraSlice(unit: Uint8Array): boolean {
  return unlessMalformed(() => readListCount(new BitReader(unit))) === 0;
}

/** Gives `undefined` if the header is malformed or its parameter sets are unknown. */
export function parseSliceHeader(
  unit: Uint8Array,
  lookup: ParameterLookup,
): SliceHeader | undefined {
  return unlessMalformed(() => {
    const bits = new BitReader(unit);
    const lists = readListCount(bits);
    const [sps, pps] = lookup(bits.unsigned(255)) ?? [];
    if (!sps || !pps) return undefined;
    const isIdr = nalType(unit[0]!) === NAL.IDR_SLICE;
    const isReference = (unit[0]! & 0x60) !== 0;
    if (sps.hasSeparatePlanes) bits.read(2);
    const frameNumber = bits.read(sps.frameNumberBits);
    const isField = sps.mayHaveFields && bits.flag();
    const structure = !isField ? "frame" : bits.flag() ? "bottom" : "top";
    if (isIdr) bits.skipCodes(1); // id
    const order = readOrder(bits, sps, pps.hasBottomFieldOrder && !isField);
    if (pps.hasRedundantCount) bits.skipCodes(1);
    skipPrediction(bits, lists, sps, pps);
    const resetsMemory = isReference && !isIdr && readMemoryReset(bits);
    return { sps, isIdr, isReference, frameNumber, structure, ...order, resetsMemory };
  });
}

function readOrder(
  bits: BitReader,
  { orderCoding: coding }: Sps,
  hasBottom: boolean,
): Pick<SliceHeader, "orderLsb" | "orderDeltas"> {
  const orderLsb = coding.type === 0 ? bits.read(coding.lsbBits) : 0;
  const hasDeltas = coding.type === 1 && coding.hasDeltas;
  const delta = hasDeltas ? bits.signed() : 0;
  const bottomDelta = hasBottom && (coding.type === 0 || hasDeltas) ? bits.signed() : 0;
  return { orderLsb, orderDeltas: [delta, bottomDelta] };
}

function skipPrediction(bits: BitReader, lists: number, sps: Sps, pps: Pps): void {
  if (lists === 0) return;
  if (lists === 2) bits.flag(); // spatial direct prediction
  const defaults = pps.referenceCounts.slice(0, lists);
  const counts = bits.flag() ? defaults.map(() => bits.unsigned(31) + 1) : defaults;
  for (let list = 0; list < lists; list++) {
    if (!bits.flag()) continue;
    while (bits.unsigned(END_OF_MODIFICATIONS) !== END_OF_MODIFICATIONS) bits.skipCodes(1);
  }
  if (lists === 1 ? pps.hasWeightsForP : pps.hasWeightsForB) {
    const hasChroma = sps.chromaFormat !== 0 && !sps.hasSeparatePlanes;
    skipWeights(bits, counts.reduce((sum, count) => sum + count), hasChroma);
  }
}

function skipWeights(bits: BitReader, references: number, hasChroma: boolean): void {
  bits.skipCodes(hasChroma ? 2 : 1); // denominators
  for (let i = 0; i < references; i++) {
    if (bits.flag()) bits.skipCodes(2);
    if (hasChroma && bits.flag()) bits.skipCodes(4);
  }
}

function readMemoryReset(bits: BitReader): boolean {
  if (!bits.flag()) return false;
  for (let operation; (operation = bits.unsigned(6)) !== 0;) {
    if (operation === RESET_MEMORY) return true;
    bits.skipCodes(ARGUMENTS_BY_OPERATION[operation]!);
  }
  return false;
}
