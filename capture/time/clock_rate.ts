// The rate that a camera states is never used: some state a wrong one, and only measuring tells.

import { type ClockSample, ticksBetween } from "./clock_line.ts";
import type { ScrBlock } from "./frame_stamps.ts";

/** The rates that camera clocks are commonly built for. */
const USUAL_MHZ = [1, 6, 10, 12, 15, 24, 27, 30, 48, 60, 75, 90, 100, 120, 125, 150, 200, 300];
/** How far a first, rough measurement may be from one of them. */
const ROUGH = 0.04;
/** Over a shorter time, the error of the fit outweighs a crystal's drift. */
const LEAST_DRIFT_SPAN_US = 2_000_000;
/** A clock that strays this far from its past has jumped or changed its rate. */
const STRAY_US = 5000;

/** The usual rate, in MHz, that a measured one is nearest to, if it is near any. */
export function usualMhz(usPerTick: number): number | undefined {
  const miss = (mhz: number): number => Math.abs(mhz * usPerTick - 1);
  const nearest = USUAL_MHZ.reduce((best, mhz) => miss(mhz) < miss(best) ? mhz : best);
  return miss(nearest) <= ROUGH ? nearest : undefined;
}

/** The length of a tick from one frame, if its SCRs come evenly, one to each USB frame of 1 ms. */
export function usPerTickWithin(blocks: readonly ScrBlock[]): number | undefined {
  const usPerTick = 1000 * (blocks.length - 1) / ticksBetween(blocks[0]!.stc, blocks.at(-1)!.stc);
  for (let i = 1; i < blocks.length; i++) {
    const before = blocks[i - 1]!, block = blocks[i]!;
    const isEven = Math.abs(ticksBetween(before.stc, block.stc) * usPerTick - 1000) < 10;
    if (!isEven || (block.deviceSof - before.deviceSof & 0x7ff) !== 1) return undefined;
  }
  return usualMhz(usPerTick) ? usPerTick : undefined;
}

/** Measures a clock's drift by least squares over all the time that it has run steadily. */
export class DriftMeter {
  /** How fast the clock runs against the nearest usual rate; null until that is known. */
  ppm: number | null = null;
  #count = 0;
  #firstUs = 0;
  #meanTicks = 0;
  #meanUs = 0;
  #ticksByTicks = 0;
  #ticksByUs = 0;

  add({ ticks, us }: ClockSample): void {
    if (this.#count >= 2 && Math.abs(us - this.#expectedUs(ticks)) > STRAY_US) {
      this.#count = this.#ticksByTicks = this.#ticksByUs = 0;
    }
    if (this.#count++ === 0) this.#firstUs = us;
    const offTicks = ticks - this.#meanTicks;
    this.#meanTicks += offTicks / this.#count;
    this.#meanUs += (us - this.#meanUs) / this.#count;
    if (this.#count === 1) return;
    this.#ticksByTicks += offTicks * (ticks - this.#meanTicks);
    this.#ticksByUs += offTicks * (us - this.#meanUs);
    if (us - this.#firstUs < LEAST_DRIFT_SPAN_US) return;
    const mhz = usualMhz(this.#usPerTick);
    this.ppm = mhz ? (1 / (this.#usPerTick * mhz) - 1) * 1e6 : null;
  }

  get #usPerTick(): number {
    return this.#ticksByUs / this.#ticksByTicks;
  }

  #expectedUs(ticks: number): number {
    return this.#meanUs + (ticks - this.#meanTicks) * this.#usPerTick;
  }
}
