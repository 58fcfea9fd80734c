import type { Frame } from "../capture/contract.ts";
import type { Image } from "../media/picture.ts";
import { findFormat } from "../media/pixels/formats.ts";

const LONGEST_WAIT_US = 2e6;
/** Cameras are known to give up to this many wrong frames first, and some of those are steady. */
const WARM_UP_FRAMES = 25;
/** Exposure is adjusted every few frames, so a pause shorter than this proves nothing. */
const STEADY_FRAMES = 10;
const BLACK = 12;
/** Where automatic exposure aims. A picture outside may be right, but has to prove it. */
const WELL_EXPOSED = { least: 105, most: 150 };

const meanOf = (data: Uint8Array) => data.reduce((sum, value) => sum + value, 0) / data.length;

/** The rows that a torn frame lacks are dark, or all of one value. */
function mayBeTorn({ data, width }: Image): boolean {
  const lastRow = data.subarray(-width);
  const isFlat = (pixels: Uint8Array) => pixels.every((value) => value === pixels[0]);
  if (isFlat(lastRow)) return !isFlat(data);
  return meanOf(lastRow) < 30 || meanOf(data.subarray(0, width)) < 30;
}

/** Tells when a camera that has just started has found its exposure. */
export class Settling {
  readonly #means: number[] = [];
  #firstUs: number | undefined;
  #lastUs = 0;
  #frames = 0;

  /** Whether this frame is fit to keep, or the wait is over anyway. */
  isOver(frame: Frame, instantUs: number): boolean {
    this.#firstUs ??= this.#lastUs = instantUs;
    const nextUs = instantUs + (instantUs - this.#lastUs);
    this.#lastUs = instantUs;
    const isWarm = ++this.#frames > WARM_UP_FRAMES;
    if (nextUs - this.#firstUs > LONGEST_WAIT_US || frame.width === 0) return true;
    if (frame.status !== "ok") return false;
    const kind = findFormat(frame.format)?.kind;
    if (kind === undefined || kind === "h264") return isWarm;
    try {
      return this.#isSettled(frame.gray({ shrink: 8 }), isWarm);
    } catch {
      // A JPEG can be whole and still not decode. The next one may.
      return false;
    }
  }

  #isSettled(image: Image, isWarm: boolean): boolean {
    const mean = meanOf(image.data);
    if (this.#means.push(mean) > STEADY_FRAMES) this.#means.shift();
    const swing = Math.max(...this.#means) - Math.min(...this.#means);
    if (this.#means.length < STEADY_FRAMES || swing > Math.max(1.5, mean / 50)) return false;
    if (isWarm) return mean > BLACK;
    return mean >= WELL_EXPOSED.least && mean <= WELL_EXPOSED.most && !mayBeTorn(image);
  }
}
