import type { UvcBlock } from "../../v4l2/uvc_metadata.ts";
import { CameraClock, type ClockDoubt } from "./camera_clock.ts";
import { type ExposedFrame, ExposureGapCounter } from "./exposure_gaps.ts";

/** What a camera's own stamps say of one frame. It is complete once `unsent` is set. */
export interface Exposure extends ExposedFrame {
  /** When the exposure began, on the monotonic clock; `undefined` where there is a doubt. */
  instantUs: number | undefined;
  readonly doubt: ClockDoubt | undefined;
}

/** So many frames at the start of a stream may wait for the clocks to be related. */
const MOST_UNSETTLED = 8;

/** Turns the metadata of one stream's frames, in their order, into exposures. */
export class Exposures {
  readonly clock: CameraClock = new CameraClock();
  readonly #gaps: ExposureGapCounter;
  readonly #unsettled: { readonly exposure: Exposure; readonly blocks: readonly UvcBlock[] }[] = [];
  #frames = 0;
  #lastSequence: number | undefined;

  /** `nominalUs` is 0 when the rate is unknown. */
  constructor(nominalUs: number) {
    this.#gaps = new ExposureGapCounter(nominalUs);
  }

  /** The frame's exposure, which later frames may have to complete. */
  add(sequence: number, blocks: readonly UvcBlock[], nowUs: number): Exposure {
    const instantUs = this.clock.exposureOf(blocks, nowUs);
    const step = sequence - (this.#lastSequence ?? sequence) | 0;
    const exposure = { instantUs, doubt: this.clock.doubt, step, unsent: undefined };
    this.#lastSequence = sequence;
    this.#unsettled.push({ exposure, blocks });
    if (++this.#frames <= MOST_UNSETTLED && exposure.doubt === "unsettled") return exposure;
    for (const waiting of this.#unsettled.splice(0)) {
      if (instantUs !== undefined) {
        waiting.exposure.instantUs ??= this.clock.earlierExposureOf(waiting.blocks);
      }
      this.#gaps.add(waiting.exposure);
    }
    return exposure;
  }
}
