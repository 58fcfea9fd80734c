/** Later than this, catching up would show as a rush of frames. */
const MOST_LATENESS_US = 100_000;

/** When each frame is due. Jitter never adds up, and after a hold-up the pace starts afresh. */
export class Schedule {
  /** When the first frame was due. */
  startUs: number | undefined;
  #nextUs = 0;

  constructor(readonly intervalUs: number) {}

  /** The time of the next frame, which is at hand at `nowUs`. */
  next(nowUs: number): number {
    const isHeldUp = nowUs - this.#nextUs > Math.max(MOST_LATENESS_US, this.intervalUs);
    const dueUs = this.startUs === undefined || isHeldUp ? nowUs : this.#nextUs;
    this.startUs ??= dueUs;
    this.#nextUs = dueUs + this.intervalUs;
    return Math.round(dueUs);
  }
}
