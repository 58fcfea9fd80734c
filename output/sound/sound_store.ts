import type { SoundBlock } from "../../capture/sound/track.ts";
import type { AudioTrack } from "../../media/containers/track.ts";

/** Sound waits this long for its pictures, which a plugin may hold back. */
const KEPT_S = 120;
/** The most in one piece of silence. Each is a view of the same zeros. */
const SILENCE_S = 1;

/**
 * Keeps a microphone's samples until the pictures that they belong to are written. A position is a
 * count of samples on the monotonic clock.
 */
export class SoundStore {
  /** Where each file that is being written has got to. Nothing before the earliest is needed. */
  readonly readers = new Set<{ readonly position: number }>();
  /** The position up to which samples have come. */
  end = -Infinity;
  #isFinished = false;
  readonly #blocks: { readonly start: number; readonly data: Int16Array }[] = [];
  readonly #silence: Int16Array;
  #change = Promise.withResolvers<void>();

  constructor(readonly track: AudioTrack) {
    this.#silence = new Int16Array(SILENCE_S * track.rate * track.channels);
  }

  positionAt(instantUs: number): number {
    return Math.round(instantUs / 1e6 * this.track.rate);
  }

  /** Each block follows on the one before. */
  add({ data, startUs }: SoundBlock): void {
    const start = this.#blocks.length > 0 ? this.end : this.positionAt(startUs);
    this.#blocks.push({ start, data });
    this.#reach(start + data.length / this.track.channels);
    const positions = [...this.readers].map(({ position }) => position);
    const needed = positions.length > 0 ? Math.min(...positions) : -Infinity;
    const oldest = Math.max(needed, this.end - KEPT_S * this.track.rate);
    while (this.#blocks.length > 1 && this.#blocks[1]!.start <= oldest) this.#blocks.shift();
  }

  finish(): void {
    this.#isFinished = true;
    this.#change.resolve();
  }

  async until(position: number): Promise<void> {
    while (this.end < position && !this.#isFinished) await this.#change.promise;
  }

  /** Some samples from `from` on, and none from `to` on. What is not kept is silence. */
  read(from: number, to: number): Int16Array {
    const { channels } = this.track;
    const block = this.#blocks.find(({ start, data }) => start + data.length / channels > from);
    if (!block || block.start > from) return this.silence(Math.min(to, block?.start ?? to) - from);
    return block.data.subarray((from - block.start) * channels, (to - block.start) * channels);
  }

  /** Silence, of that many samples or fewer. */
  silence(samples: number): Int16Array {
    return this.#silence.subarray(0, samples * this.track.channels);
  }

  #reach(end: number): void {
    this.end = end;
    this.#change.resolve();
    this.#change = Promise.withResolvers();
  }
}
