/** No sensor is read out sooner. A PTS that says so is the time of sending. */
const LEAST_LATENCY_US = 500;
const MOST_LATENCY_US = 2_000_000;
/** An SCR may be as old as the USB frame that it is sent in. */
const SCR_AGE_US = 1000;
const HISTORY = 32;
/** How far beyond the recent latencies the next may be. */
const MARGIN_US = 4000;
/** How far from the rhythm of the frames before an exposure may be. */
const BEAT_US = 2000;
/** A new latency is believed once it has stayed within `STEADY_US` for this long. */
const PROBATION_US = 3_000_000;
const STEADY_US = 10_000;

/** Whether a camera can take this long from the start of an exposure to sending it. */
export function isPossibleLatency(latencyUs: number): boolean {
  return latencyUs >= LEAST_LATENCY_US && latencyUs <= MOST_LATENCY_US;
}

/**
 * Judges each PTS by its latency: the time from the exposure to the first packet, both on the
 * camera's clock. A true PTS keeps the usual latency or the rhythm of the frames; a false one
 * leaves both.
 */
export class PtsJudge {
  #latenciesUs: number[] = [];
  #lastTicks = -Infinity;
  #intervalTicks = Infinity;
  /** The shorter of the last two intervals, since one may span a loss. */
  #beatTicks = Infinity;
  #hasRefused = false;
  /** The first of the refused frames that agree on a new latency. */
  #candidate: { ticks: number; latencyUs: number } | undefined;

  /** `ticks` is the PTS, unwrapped. */
  accepts(ticks: number, latencyUs: number, usPerTick: number): boolean {
    const isCredible = this.#isUsual(latencyUs) ||
      this.#keepsRhythm(ticks, latencyUs, usPerTick) ||
      this.#outlastsProbation(ticks, latencyUs, usPerTick);
    this.#hasRefused = !isCredible;
    if (!isCredible) return false;
    if (this.#latenciesUs.push(latencyUs) > HISTORY) this.#latenciesUs.shift();
    this.#beatTicks = Math.min(this.#intervalTicks, ticks - this.#lastTicks);
    this.#intervalTicks = ticks - this.#lastTicks;
    this.#lastTicks = ticks;
    this.#candidate = undefined;
    return true;
  }

  /** Notes a frame whose PTS was plainly false. */
  refuse(): void {
    this.#hasRefused = true;
  }

  #isUsual(latencyUs: number): boolean {
    return latencyUs >= LEAST_LATENCY_US &&
      this.#latenciesUs.some((usualUs) => Math.abs(latencyUs - usualUs) <= MARGIN_US);
  }

  /** Lost frames and halved rates keep the rhythm too. The first two frames set it. */
  #keepsRhythm(ticks: number, latencyUs: number, usPerTick: number): boolean {
    if (this.#hasRefused) return false;
    if (this.#latenciesUs.length < 2) return isPossibleLatency(latencyUs);
    const intervalTicks = ticks - this.#lastTicks;
    const beats = Math.max(1, Math.round(intervalTicks / this.#beatTicks));
    const offBeatUs = Math.abs(intervalTicks - beats * this.#beatTicks) * usPerTick;
    // A PTS with the very value of the SCR is a copy of it.
    const isAfterExposure = latencyUs !== 0 && latencyUs >= -SCR_AGE_US;
    return offBeatUs <= BEAT_US && isAfterExposure && latencyUs <= MOST_LATENCY_US;
  }

  /** A new exposure time can change the latency for good. */
  #outlastsProbation(ticks: number, latencyUs: number, usPerTick: number): boolean {
    const first = this.#candidate;
    if (
      first && Math.abs(latencyUs - first.latencyUs) <= STEADY_US && isPossibleLatency(latencyUs)
    ) {
      return Math.abs(ticks - first.ticks) * usPerTick >= PROBATION_US;
    }
    this.#candidate = isPossibleLatency(latencyUs) ? { ticks, latencyUs } : undefined;
    return false;
  }
}
