/** The time between two exposures, and how far the sequence advanced in it. */
interface ExposureInterval {
  readonly us: number;
  readonly step: number;
}

/** So many long intervals in a row are a slower pace, not losses. */
const NEW_PACE_INTERVALS = 4;
/** A loss leaves a whole number of intervals, give or take this part of one. */
const WHOLE = 0.25;
/** Intervals that differ by a smaller part are one pace, and are averaged. */
const SAME_PACE = 0.03;
const AVERAGED_INTERVALS = 32;
/** Over more frames than this, the pace is not known well enough to miss one. */
const LONGEST_STEP = 128;
/** Behind more frames without a time, the pace may have changed unseen. */
const MOST_UNTIMED = 16;

/**
 * Counts the frames that a camera never sent, which leave no gap in a sequence that the driver
 * numbers. One serves one stream.
 *
 * A long interval is a loss or the start of a slower pace, and only later frames tell which. After
 * a steady pace it counts at once. At the start of a stream, or after another long one, it counts
 * only when the pace returns, up to three frames late. Losing every other frame is a slower pace.
 */
export class ExposureGapCounter {
  /** Frames counted so far that proved to be the start of a slower pace. */
  mistaken = 0;
  readonly #nominalUs: number;
  #paceUs: number;
  /** How many intervals the pace is the mean of; 0 while it is only the nominal one. */
  #paceIntervals = 0;
  #lastUs: number | undefined;
  /** How far the sequence has advanced since then, and how many frames came without a time. */
  #step = 0;
  #untimed = 0;
  /** The long intervals since the last usual one, and the losses already counted for them. */
  #long: ExposureInterval[] = [];
  #counted = 0;

  /** `nominalUs` is 0 when the rate is unknown. */
  constructor(nominalUs: number) {
    this.#paceUs = this.#nominalUs = nominalUs;
  }

  /**
   * The frames missing before this one, beyond the `step - 1` that the sequence shows. Every frame
   * has to pass through here, also one whose exposure is unknown.
   */
  count(exposureUs: number | undefined, step: number): number {
    this.#step += Math.max(1, step);
    if (exposureUs === undefined) {
      this.#untimed++;
      return 0;
    }
    const interval = { us: exposureUs - (this.#lastUs ?? NaN), step: this.#step };
    const isUsable = interval.us > 0 && interval.step <= LONGEST_STEP &&
      this.#untimed <= MOST_UNTIMED;
    this.#lastUs = exposureUs;
    this.#step = this.#untimed = 0;
    return isUsable ? this.#judge(interval) : 0;
  }

  #judge(interval: ExposureInterval): number {
    const frameUs = interval.us / interval.step;
    this.#paceUs ||= frameUs;
    const missing = missingIn(interval, this.#paceUs);
    const hasPace = this.#paceIntervals > 0;
    if (missing === 0 && frameUs < 1.5 * this.#paceUs) {
      const lost = this.#settle(hasPace ? this.#paceUs : frameUs);
      this.#follow(frameUs);
      return lost;
    }
    this.#long.push(interval);
    if (this.#long.length === 1 && hasPace) return this.#counted = missing;
    if (this.#long.length < NEW_PACE_INTERVALS) return 0;
    this.#follow(Math.min(...this.#long.map(({ us, step }) => us / step)));
    return this.#settle(this.#paceUs);
  }

  /** The losses in the long intervals at this pace that are not yet counted. */
  #settle(paceUs: number): number {
    let lost = -this.#counted;
    for (const interval of this.#long) lost += missingIn(interval, paceUs);
    this.#long.length = this.#counted = 0;
    this.mistaken += Math.max(0, -lost);
    return Math.max(0, lost);
  }

  #follow(frameUs: number): void {
    // A shift of the exposure within its frame makes one short interval, which is no pace.
    const isShort = frameUs < (1 - SAME_PACE) * this.#nominalUs;
    const changeUs = (isShort ? this.#nominalUs : frameUs) - this.#paceUs;
    const isSame = Math.abs(changeUs) < SAME_PACE * this.#paceUs;
    this.#paceIntervals = isSame ? Math.min(this.#paceIntervals + 1, AVERAGED_INTERVALS) : 1;
    this.#paceUs += changeUs / this.#paceIntervals;
  }
}

function missingIn({ us, step }: ExposureInterval, paceUs: number): number {
  const frames = Math.round(us / paceUs);
  const isWhole = Math.abs(us / paceUs - frames) <= Math.max(WHOLE, frames * SAME_PACE);
  return isWhole ? Math.max(0, frames - step) : 0;
}
