import { monotonicUs, realtimeUs } from "../../ffi/clock.ts";
import { microsText, secondText } from "./calendar.ts";

/** The two clocks, which a test can replace. */
export interface Clocks {
  monotonicUs(): number;
  realtimeUs(): number;
}

/** How often the two clocks are compared. */
const SAMPLE_US = 10_000;
/** A reading that took longer was interrupted, and is taken again. */
const TIGHT_US = 100;
/** Linux slews both clocks alike, so a change beyond the error of a reading is a step. */
const STEP_US = 2000;

/** Maps the monotonic clock onto the wall clock, and follows it when it is adjusted. */
export class WallClock {
  /** Wall clock minus monotonic clock. */
  offsetUs: number;
  readonly #clocks: Clocks;
  #sampledUs: number;
  #second = NaN;
  #secondText = "";

  constructor(clocks: Clocks = { monotonicUs, realtimeUs }) {
    this.#clocks = clocks;
    this.#sampledUs = clocks.monotonicUs();
    this.offsetUs = this.#measure() ?? clocks.realtimeUs() - clocks.monotonicUs();
  }

  /** Compares the clocks if that is due. Gives the size of a step since last time, or 0. */
  update(nowUs: number): number {
    if (nowUs - this.#sampledUs < SAMPLE_US) return 0;
    this.#sampledUs = nowUs;
    const before = this.offsetUs;
    this.offsetUs = this.#measure() ?? before;
    const changeUs = this.offsetUs - before;
    return Math.abs(changeUs) > STEP_US ? changeUs : 0;
  }

  /** A monotonic instant in ISO 8601, with microseconds. */
  utc(instantUs: number): string {
    const micros = instantUs + this.offsetUs;
    const second = Math.floor(micros / 1e6);
    if (second !== this.#second) {
      this.#second = second;
      this.#secondText = secondText(second);
    }
    return `${this.#secondText}.${microsText(micros - second * 1e6)}Z`;
  }

  /** Reads the wall clock between two readings of the monotonic one. */
  #measure(): number | undefined {
    for (let tries = 0; tries < 5; tries++) {
      const before = this.#clocks.monotonicUs();
      const wall = this.#clocks.realtimeUs();
      const after = this.#clocks.monotonicUs();
      if (after - before <= TIGHT_US * 2 ** tries) return wall - Math.round((before + after) / 2);
    }
    return undefined;
  }
}
