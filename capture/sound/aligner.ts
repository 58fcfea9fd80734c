import { fade } from "../../media/sound/levels.ts";
import { Resampler } from "../../media/sound/resampler.ts";
import { withChannels } from "../../media/sound/sample_formats.ts";
import { SampleClock } from "../time/sample_clock.ts";
import { speedFor } from "../time/steering.ts";
import type { MicrophoneReading, SoundFormat, SoundLoss } from "./microphone.ts";

/** Sound begins and ends with a ramp of this many seconds, or it would click. */
const FADE_SECONDS = 0.002;

/** What comes next on a track: samples, so many frames of silence, or what is not known yet. */
export type Aligned = Int16Array | number | "wait";

/** Resamples what a microphone gave between one opening and its end onto the monotonic clock. */
export class Aligner {
  /** Why no more will be written, once that is so. */
  loss: SoundLoss | undefined;
  readonly #input: SoundFormat;
  readonly #output: SoundFormat;
  readonly #clock: SampleClock;
  readonly #resampler: Resampler;
  readonly #fadeFrames: number;
  #written = 0;
  #isSounding = false;
  /** What is left of a fade that was longer than the read which began it. */
  #fading: Int16Array = new Int16Array();

  constructor(input: SoundFormat, output: SoundFormat) {
    this.#input = input;
    this.#output = output;
    this.#clock = new SampleClock(input.rate);
    this.#resampler = new Resampler(output.channels, input.rate / output.rate);
    this.#fadeFrames = Math.ceil(FADE_SECONDS * output.rate);
  }

  get driftPpm(): number | null {
    return this.#clock.driftPpm;
  }

  get isInDoubt(): boolean {
    return this.#clock.isInDoubt;
  }

  get isEmpty(): boolean {
    return this.#written === 0;
  }

  write({ samples, timeUs, pendingFrames }: MicrophoneReading): void {
    this.#resampler.write(withChannels(samples, this.#input.channels, this.#output.channels));
    this.#written += samples.length / this.#input.channels;
    this.#clock.observe(this.#written + pendingFrames, timeUs);
  }

  /** Whether there is sound up to an instant. */
  reaches(timeUs: number): boolean {
    return !this.isEmpty && this.#room(this.#clock.frameAt(timeUs), Infinity) > this.#fadeFrames;
  }

  /** Whether it has ended, and has nothing left from an instant on. */
  isSpent(timeUs: number): boolean {
    if (this.loss === undefined || this.#isSounding || this.#fading.length > 0) return false;
    return !this.reaches(timeUs);
  }

  /**
   * Up to `most` frames of what was heard from `timeUs` on. While the clock is in doubt it waits,
   * so that a gap lands where the frames were lost. With `isDue` it never waits.
   */
  read(timeUs: number, most: number, isDue: boolean): Aligned {
    if (this.isEmpty) return isDue ? most : "wait";
    if (this.#fading.length > 0) return this.#continueFade(most);
    const mustAnswer = isDue || this.loss !== undefined;
    const limit = mustAnswer ? Infinity : this.#clock.confirmedFrames;
    const wanted = this.#clock.frameAt(timeUs);
    const { position } = this.#resampler;
    if (this.#isSounding) {
      const speed = speedFor((wanted - position) / this.#clock.rate * 1e6);
      if (speed === undefined) return this.#beginFade("out", most);
      const frames = Math.min(most, this.#room(position, limit, speed));
      if (frames > 0) return this.#resampler.read(frames, this.#step * speed);
      return mustAnswer ? this.#beginFade("out", most) : "wait";
    }
    if (this.#room(Math.max(wanted, position), limit) <= this.#fadeFrames) {
      return mustAnswer ? most : "wait";
    }
    if (wanted < position) return Math.min(most, Math.ceil((position - wanted) / this.#step));
    this.#resampler.position = wanted;
    return this.#beginFade("in", most);
  }

  /** Frames of input for each frame of output. */
  get #step(): number {
    return this.#clock.rate / this.#output.rate;
  }

  /** How many frames can be made from `position` up to `limit`, with enough left to fade out. */
  #room(position: number, limit: number, speed = 1): number {
    const input = Math.min(limit, this.#resampler.lastPosition) - position;
    return Math.floor(input / (this.#step * speed)) - 2 * this.#fadeFrames;
  }

  #beginFade(direction: "in" | "out", most: number): Int16Array {
    this.#isSounding = direction === "in";
    const samples = this.#resampler.read(this.#fadeFrames, this.#step);
    this.#fading = fade(samples, this.#output.channels, direction);
    // Lost frames leave a seam at the end of what was kept for the fade. It is not to be played.
    if (direction === "out") this.#resampler.position += 2 * this.#fadeFrames * this.#step;
    return this.#continueFade(most);
  }

  #continueFade(most: number): Int16Array {
    const samples = this.#fading.slice(0, most * this.#output.channels);
    this.#fading = this.#fading.subarray(samples.length);
    return samples;
  }
}
