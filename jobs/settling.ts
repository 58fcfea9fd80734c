import type { Frame } from "../capture/contract.ts";
import { findFormat } from "../media/pixels/formats.ts";

const LONGEST_WAIT_US = 2e6;
/** Cameras are known to give up to this many wrong frames first, and some of those are steady. */
const WARM_UP_FRAMES = 25;
/** Exposure is adjusted every few frames, so a pause shorter than this proves nothing. */
const STEADY_FRAMES = 10;
const BANDS = 4;
const BLACK = 12;

/** The mean brightness of each horizontal band. A torn frame has a dark one. */
function bandsOf(frame: Frame): number[] {
  const { data } = frame.gray({ shrink: 8 });
  const sums = new Array<number>(BANDS).fill(0);
  for (let i = 0; i < data.length; i++) sums[Math.floor(i * BANDS / data.length)]! += data[i]!;
  return sums.map((sum) => sum * BANDS / data.length);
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
      return this.#isSettled(bandsOf(frame), isWarm);
    } catch {
      // A JPEG can be whole and still not decode. The next one may.
      return false;
    }
  }

  #isSettled(bands: readonly number[], isWarm: boolean): boolean {
    const mean = bands.reduce((sum, band) => sum + band) / BANDS;
    if (this.#means.push(mean) > STEADY_FRAMES) this.#means.shift();
    const swing = Math.max(...this.#means) - Math.min(...this.#means);
    if (this.#means.length < STEADY_FRAMES || swing > Math.max(1.5, mean / 50)) return false;
    const looksRight = mean >= 90 && mean <= 170 && Math.min(...bands) >= 30;
    return looksRight || (isWarm && mean > BLACK);
  }
}
