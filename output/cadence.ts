/** Picks the frame nearest to each due time. Those count from the first, so lateness never adds up. */
export class Cadence {
  readonly #everyUs: number;
  #firstUs: number | undefined;
  #dueUs = -Infinity;
  #lastUs = NaN;
  #lastStepUs = 0;
  /** Half the time to the next frame. A loss makes one step long, so the shorter of two counts. */
  #reachUs = 0;

  /** With 0, every frame is due. */
  constructor(everyUs = 0) {
    this.#everyUs = everyUs;
  }

  /** Ask of every frame. From a due time on it is true, until `noteTaken`. */
  isDue(instantUs: number): boolean {
    if (!(instantUs <= this.#lastUs)) {
      const stepUs = instantUs - this.#lastUs || 0;
      this.#reachUs = Math.min(stepUs, this.#lastStepUs || stepUs, this.#everyUs) / 2;
      [this.#lastUs, this.#lastStepUs] = [instantUs, stepUs];
    }
    return instantUs + this.#reachUs >= this.#dueUs;
  }

  noteTaken(instantUs: number): void {
    if (this.#everyUs === 0) return;
    this.#firstUs ??= instantUs;
    const slot = Math.floor((instantUs + this.#reachUs - this.#firstUs) / this.#everyUs) + 1;
    this.#dueUs = this.#firstUs + slot * this.#everyUs;
  }
}
