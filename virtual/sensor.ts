import { monotonicUs } from "../ffi/clock.ts";

/** A frame that was taken into `slot`. */
export interface FilledSlot<Slot> {
  readonly slot: Slot;
  readonly sequence: number;
  readonly timestampUs: number;
}

/**
 * Takes frames at a steady rate into the slots that it is given. A frame that is due while it has
 * none is lost. It has no timer: it catches up whenever it is asked.
 */
export class Sensor<Slot> {
  readonly #waiting: Slot[] = [];
  readonly #taken: FilledSlot<Slot>[] = [];
  #startUs: number | undefined;
  #intervalUs = 0;
  #sequence = 0;

  get isRunning(): boolean {
    return this.#startUs !== undefined;
  }

  /** How long until `take` has a frame. */
  get waitUs(): number {
    this.#catchUp();
    if (this.#taken.length > 0) return 0;
    if (!this.isRunning || this.#waiting.length === 0) return Infinity;
    return Math.max(1, this.#endOf(this.#sequence) - monotonicUs());
  }

  start(fps: number): void {
    if (this.isRunning) return;
    this.#startUs = monotonicUs();
    this.#intervalUs = 1e6 / fps;
    this.#sequence = 0;
  }

  stop(): void {
    this.#startUs = undefined;
    this.#waiting.length = this.#taken.length = 0;
  }

  has(slot: Slot): boolean {
    return this.#waiting.includes(slot) || this.#taken.some((taken) => taken.slot === slot);
  }

  give(slot: Slot): void {
    this.#catchUp();
    this.#waiting.push(slot);
  }

  take(): FilledSlot<Slot> | undefined {
    this.#catchUp();
    return this.#taken.shift();
  }

  #endOf(sequence: number): number {
    return this.#startUs! + Math.round((sequence + 1) * this.#intervalUs);
  }

  #catchUp(): void {
    if (this.#startUs === undefined) return;
    const due = Math.floor((monotonicUs() - this.#startUs) / this.#intervalUs);
    for (; this.#sequence < due && this.#waiting.length > 0; this.#sequence++) {
      const sequence = this.#sequence;
      this.#taken.push({
        slot: this.#waiting.shift()!,
        sequence,
        timestampUs: this.#endOf(sequence),
      });
    }
    this.#sequence = Math.max(this.#sequence, due);
  }
}
