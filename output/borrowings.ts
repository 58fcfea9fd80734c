import type { Pending } from "../base/pending.ts";
import { after } from "../base/timer.ts";
import type { HeldFrame, Stream } from "../capture/contract.ts";

/**
 * Counts the frames that wait for the disk in the driver's own buffers. Once the driver can spare no
 * more, the next would be copied, and a short wait for a write to end costs less than that.
 */
export class Borrowings {
  readonly #spared: number;
  readonly #patienceMs: number;
  #count = 0;
  /** Whether a wait was in vain. There is then no other until the output has caught up. */
  #isBehind = false;
  #onReturn: (() => void) | undefined;

  constructor({ buffers, fps }: Stream) {
    this.#spared = Math.max(2, Math.floor(buffers / 2));
    this.#patienceMs = 1000 / (fps ?? 30);
  }

  /** Gives what releases the frame, which may be called more than once. */
  add(frame: HeldFrame): () => void {
    let isOut = true;
    this.#count++;
    return () => {
      if (!isOut) return;
      isOut = false;
      frame.release();
      if (--this.#count === 0) this.#isBehind = false;
      this.#onReturn?.();
    };
  }

  /** Gives a promise, for a frame interval at most, while a wait may save a copy. */
  room(): Pending {
    if (this.#count < this.#spared || this.#isBehind) return undefined;
    return new Promise((resolve) => {
      const end = (isBehind: boolean): void => {
        cancel();
        this.#onReturn = undefined;
        this.#isBehind = isBehind;
        resolve();
      };
      const cancel = after(this.#patienceMs, () => end(true));
      this.#onReturn = () => end(false);
    });
  }
}
