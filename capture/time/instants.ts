/** The share by which each frame moves the usual delay. */
const LEARNING = 1 / 8;

/** Chooses each frame's instant: its exposure where the camera tells it, else the driver's time. */
export class InstantChooser {
  /** The last frame's instant on the monotonic clock. It always rises. */
  instantUs = -Infinity;
  /** Whether that is the camera's own time. */
  isExposure = false;
  /** The usual time from an exposure to the driver's stamp, once one has been seen. */
  #delayUs: number | undefined;

  /** Another mode has another delay. */
  restart(): void {
    this.#delayUs = undefined;
  }

  choose(exposureUs: number | undefined, driverUs: number, intervalUs: number): void {
    if (exposureUs !== undefined) {
      const delayUs = driverUs - exposureUs;
      this.#delayUs = delayUs * LEARNING + (this.#delayUs ?? delayUs) * (1 - LEARNING);
    }
    this.isExposure = exposureUs !== undefined && exposureUs > this.instantUs;
    if (this.isExposure) this.instantUs = exposureUs!;
    else if (this.#delayUs === undefined) this.instantUs = Math.max(driverUs, this.instantUs + 1);
    else {
      // Less the usual delay, so that the frame keeps its place among exposures. Where earlier ones
      // were placed too late, half intervals let the exposures catch up.
      const likelyUs = exposureUs ?? driverUs - this.#delayUs;
      this.instantUs = Math.ceil(Math.max(likelyUs, this.instantUs + (intervalUs / 2 || 1)));
    }
  }
}
