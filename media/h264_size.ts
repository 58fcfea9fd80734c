// The picture size in an H.264 sequence parameter set (section 7.3.2.1.1 of the standard).

import { isSensibleSize } from "../base/limits.ts";
import { scanH264 } from "./h264.ts";
import type { Picture } from "./picture.ts";

type Size = Pick<Picture, "width" | "height">;

const PROFILES_WITH_CHROMA_FORMAT = [100, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135];

/** Reads a NAL unit bit by bit. Past its end there are ones, which end every code at once. */
class Bits {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(unit: Uint8Array) {
    // A 3 after two zeros is there only to keep start codes out.
    this.#bytes = unit.filter((byte, i) => byte !== 3 || unit[i - 1] !== 0 || unit[i - 2] !== 0);
  }

  get isOverrun(): boolean {
    return this.#at > 8 * this.#bytes.length;
  }

  read(count = 1): number {
    let value = 0;
    for (const end = this.#at + count; this.#at < end; this.#at++) {
      value = 2 * value + ((this.#bytes[this.#at >> 3] ?? 0xff) >> (7 - this.#at % 8) & 1);
    }
    return value;
  }

  /** An exponential Golomb code. */
  unsigned(): number {
    let zeros = 0;
    while (!this.read()) zeros++;
    return 2 ** zeros - 1 + this.read(zeros);
  }

  signed(): number {
    const code = this.unsigned();
    return code % 2 ? (code + 1) / 2 : -code / 2;
  }

  skipCodes(count: number): void {
    for (let i = 0; i < count && !this.isOverrun; i++) this.unsigned();
  }
}

/** Gives 0 for grey, then 1 to 3 for 4:2:0, 4:2:2 and 4:4:4. */
function readChromaFormat(bits: Bits): number {
  const format = bits.unsigned();
  if (format === 3) bits.read(); // separate planes
  bits.skipCodes(2); // bit depths
  bits.read(); // transform bypass
  const scalingLists = !bits.read() ? 0 : format === 3 ? 12 : 8;
  for (let list = 0; list < scalingLists; list++) {
    const length = !bits.read() ? 0 : list < 6 ? 16 : 64;
    for (let i = 0, scale = 8; i < length && scale !== 0; i++) scale = scale + bits.signed() & 255;
  }
  return format;
}

function skipPictureOrder(bits: Bits): void {
  const type = bits.unsigned();
  if (type === 0) bits.skipCodes(1);
  if (type !== 1) return;
  bits.read();
  bits.skipCodes(2);
  bits.skipCodes(bits.unsigned());
}

/** The size of the pictures that follow these headers, or `undefined` if they do not tell. */
export function sizeInHeaders(headers: Uint8Array): Size | undefined {
  const sps = scanH264(headers)?.sps[0];
  if (!sps) return undefined;
  const bits = new Bits(sps.subarray(1));
  const profile = bits.read(8);
  bits.read(16); // constraints and level
  bits.skipCodes(1); // id
  const chroma = PROFILES_WITH_CHROMA_FORMAT.includes(profile) ? readChromaFormat(bits) : 1;
  bits.skipCodes(1); // range of frame numbers
  skipPictureOrder(bits);
  bits.skipCodes(1); // reference frames
  bits.read(); // gaps in frame numbers
  let width = 16 * (bits.unsigned() + 1);
  let height = 16 * (bits.unsigned() + 1);
  const fields = bits.read() ? 1 : 2;
  bits.read(fields); // adaptive field coding, direct inference
  const isCropped = bits.read();
  if (isCropped) {
    width -= (bits.unsigned() + bits.unsigned()) * (chroma === 1 || chroma === 2 ? 2 : 1);
    height -= (bits.unsigned() + bits.unsigned()) * (chroma === 1 ? 2 : 1);
  }
  height *= fields;
  return !bits.isOverrun && isSensibleSize(width, height) ? { width, height } : undefined;
}
