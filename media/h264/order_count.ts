// The picture order count (section 8.2.1 of the standard).

import type { SliceHeader } from "./slice_header.ts";
import type { OrderCoding } from "./sps.ts";

/** Counts for pictures in decoding order. The stream may be joined anywhere. */
export class OrderCounter {
  /** The count of the latest reference picture, from which type 0 takes its high bits. */
  #reference: number | undefined;
  #frameNumber = 0;
  /** What the frame number has lost by wrapping. */
  #frameOffset = 0;

  /** The picture's count. A frame has that of its earlier field. */
  next(slice: SliceHeader): number {
    const { sps, structure, isReference, orderDeltas: [delta, bottomDelta] } = slice;
    const coding = sps.orderCoding;
    if (slice.isIdr) this.#restart(0);
    if (slice.frameNumber < this.#frameNumber) this.#frameOffset += 2 ** sps.frameNumberBits;
    this.#frameNumber = slice.frameNumber;
    const frames = this.#frameOffset + slice.frameNumber;

    let top: number;
    if (coding.type === 0) top = this.#unwrap(slice.orderLsb, 2 ** coding.lsbBits);
    else if (coding.type === 1) top = expectedCount(coding, frames, isReference) + delta;
    else top = 2 * frames - Number(!isReference);
    const bottom = top + bottomDelta + (coding.type === 1 ? coding.bottomFieldOffset : 0);
    const count = structure === "frame"
      ? Math.min(top, bottom)
      : structure === "top"
      ? top
      : bottom;

    if (isReference) this.#reference = top;
    if (!slice.resetsMemory) return count;
    this.#restart(structure === "frame" ? top - count : 0);
    return 0;
  }

  #restart(reference: number): void {
    this.#reference = reference;
    this.#frameNumber = this.#frameOffset = 0;
  }

  /** The count with these low bits that is nearest to the latest reference picture's. */
  #unwrap(lsb: number, period: number): number {
    const reference = this.#reference ??= lsb;
    return lsb + period * Math.floor((reference - lsb) / period + 0.5);
  }
}

function expectedCount(
  { cycle, nonReferenceOffset }: Extract<OrderCoding, { type: 1 }>,
  frames: number,
  isReference: boolean,
): number {
  const references = Math.max(0, isReference ? frames : frames - 1);
  // Each offset counts once for every time that the reference frames have passed its place.
  const sum = cycle.reduce(
    (sum, offset, place) => sum + offset * Math.ceil((references - place) / cycle.length),
    0,
  );
  return isReference ? sum : sum + nonReferenceOffset;
}
