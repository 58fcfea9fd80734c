// What each access unit of a stream holds.

import { annexB, splitH264 } from "../h264.ts";
import { isParameterSet, isSlice, NAL, nalType } from "./nal_types.ts";
import { OrderCounter } from "./order_count.ts";
import { parsePps, type Pps } from "./pps.ts";
import { recoveryFrameCount } from "./sei.ts";
import {
  isIntraSlice,
  type ParameterLookup,
  parseSliceHeader,
  type SliceHeader,
} from "./slice_header.ts";
import { parseSps, type Sps } from "./sps.ts";

/** The picture in an access unit. */
export interface H264Picture
  extends Pick<SliceHeader, "sps" | "frameNumber" | "isReference" | "structure"> {
  /** Why a decoder can start here, if it can. After `"intra"`, only this picture is sure to be right. */
  readonly start: "idr" | "recovery-point" | "intra" | undefined;
  /** By how much the frame number rises from this start to the first clean picture. */
  readonly recoveryFrames: number;
  /** The picture order count. Pictures are shown in its order. */
  readonly order: number;
  /** Whether the count starts again here, so that all earlier pictures are shown before this. */
  readonly resetsOrder: boolean;
}

interface StoredSet<Parsed> {
  readonly unit: Uint8Array;
  readonly parsed: Parsed;
}

/** Containers state the length of a parameter set in 16 bits. */
const LONGEST_PARAMETER_SET = 0xffff;

/** Reads a stream's access units in decoding order, and keeps its parameter sets. */
export class H264PictureReader {
  readonly #sps = new Map<number, StoredSet<Sps>>();
  readonly #pps = new Map<number, StoredSet<Pps>>();
  readonly #counter = new OrderCounter();
  #headers: Uint8Array | undefined;

  /** Every SPS and PPS in force, once there is one of each. The same array until one changes. */
  get headers(): Uint8Array | undefined {
    if (this.#sps.size === 0 || this.#pps.size === 0) return undefined;
    return this.#headers ??= annexB(
      [...this.#sps.values(), ...this.#pps.values()].map(({ unit }) => unit),
    );
  }

  /** Gives `undefined` if there is no picture, it is malformed, or its headers have not come. */
  read(accessUnit: Uint8Array): H264Picture | undefined {
    let slice: SliceHeader | undefined;
    let recoveryFrames: number | undefined;
    let isIntra = true;
    for (const unit of splitH264(accessUnit)) {
      const type = nalType(unit[0]!);
      const isForbidden = unit[0]! >= 0x80;
      if (isForbidden) return undefined;
      if (isParameterSet(type)) this.#addParameterSet(type, unit);
      else if (type === NAL.SEI) recoveryFrames ??= recoveryFrameCount(unit);
      else if (isSlice(type)) {
        slice ??= parseSliceHeader(unit, this.#lookup);
        isIntra &&= isIntraSlice(unit);
      }
    }
    if (!slice) return undefined;
    const { sps, frameNumber, isReference, structure, isIdr } = slice;
    const isRecoveryPoint = recoveryFrames !== undefined;
    return {
      sps,
      frameNumber,
      isReference,
      structure,
      start: isIdr ? "idr" : isRecoveryPoint ? "recovery-point" : isIntra ? "intra" : undefined,
      recoveryFrames: isIdr ? 0 : recoveryFrames ?? 0,
      order: this.#counter.next(slice),
      resetsOrder: isIdr || slice.resetsMemory,
    };
  }

  readonly #lookup: ParameterLookup = (ppsId) => {
    const pps = this.#pps.get(ppsId)?.parsed;
    const sps = pps && this.#sps.get(pps.spsId)?.parsed;
    return sps && [sps, pps];
  };

  #addParameterSet(type: number, unit: Uint8Array): void {
    if (unit.length > LONGEST_PARAMETER_SET) return;
    if (type === NAL.SPS) this.#store(this.#sps, unit, parseSps(unit));
    else this.#store(this.#pps, unit, parsePps(unit));
  }

  #store<Parsed extends Sps | Pps>(
    sets: Map<number, StoredSet<Parsed>>,
    unit: Uint8Array,
    parsed: Parsed | undefined,
  ): void {
    if (!parsed || sets.get(parsed.id)?.unit.join() === unit.join()) return;
    sets.set(parsed.id, { unit: unit.slice(), parsed });
    this.#headers = undefined;
  }
}
