// A windowed-sinc resampler that is read at any position, with a ratio that may change at each
// read. Keeping in step needs that position to a fraction of a sample, which stream resamplers
// keep to themselves. A native one would also be a second library that sound cannot do without.

import { clipped } from "./sample_formats.ts";

/** Taps on each side of a sample, when the rate is not lowered. */
const HALF_TAPS = 16;
/** The positions between two samples that have a filter. The nearest is used. */
const PHASES = 1024;
/** As a part of half the lower rate. */
const CUTOFF = 0.94;
/** Coefficients are integers with this many bits of fraction. */
const FRACTION_BITS = 15;

/** A sinc under a Blackman window that ends `reach` samples from its middle. */
function impulse(distance: number, cutoff: number, reach: number): number {
  const cosine = Math.cos(Math.PI * distance / reach);
  const window = 0.34 + 0.5 * cosine + 0.16 * cosine * cosine;
  const angle = Math.PI * distance;
  return window * (distance === 0 ? cutoff : Math.sin(angle * cutoff) / angle);
}

/** A row of `2 * reach` coefficients for each phase from 0 to `PHASES`. */
function filterBank(cutoff: number, reach: number): Int16Array {
  const taps = 2 * reach;
  const bank = new Int16Array((PHASES + 1) * taps);
  for (let i = 0; i < bank.length / 2; i++) {
    const distance = i % taps - (reach - 1) - Math.floor(i / taps) / PHASES;
    const coefficient = Math.round(impulse(distance, cutoff, reach) * 2 ** FRACTION_BITS);
    // The filter is symmetric, and so is the whole bank.
    bank[i] = bank[bank.length - 1 - i] = coefficient;
  }
  return bank;
}

/** The product is halved, or the sum could overflow 32 bits. */
function accumulate(sum: number, coefficient: number, sample: number): number {
  return sum + (Math.imul(coefficient, sample) >> 1) | 0;
}

function sampleOf(sum: number): number {
  return clipped(sum + (1 << FRACTION_BITS - 2) >> FRACTION_BITS - 1);
}

/** Takes interleaved 16-bit samples. Positions count frames of one sample a channel. */
export class Resampler {
  /** The place in the input of the next frame to be read. It may be moved forward. */
  position = 0;
  readonly #channels: number;
  readonly #reach: number;
  readonly #cutoff: number;
  /** Made at the first read, so that the time it takes does not delay the first input. */
  #bank: Int16Array | undefined;
  /** Holds the frames from `#first` up to `#end`. Those before 0 are silence. */
  #input: Int16Array;
  #first: number;
  #end = 0;

  /** `ratio` is roughly how many frames go in for each that comes out. */
  constructor(channels: number, ratio: number) {
    const widening = Math.max(1, ratio);
    this.#channels = channels;
    this.#reach = Math.ceil(HALF_TAPS * widening);
    this.#cutoff = CUTOFF / widening;
    this.#first = -this.#reach;
    this.#input = new Int16Array(this.#reach * channels);
  }

  /** The last position that can be read with the input so far. */
  get lastPosition(): number {
    return this.#end - this.#reach - 1;
  }

  write(samples: Int16Array): void {
    const channels = this.#channels;
    if ((this.#end - this.#first) * channels + samples.length > this.#input.length) {
      this.#makeRoom(samples.length);
    }
    this.#input.set(samples, (this.#end - this.#first) * channels);
    this.#end += samples.length / channels;
  }

  /** Gives `frames` that lie `step` apart in the input, none of them beyond `lastPosition`. */
  read(frames: number, step: number): Int16Array {
    const [channels, reach, input] = [this.#channels, this.#reach, this.#input];
    const bank = this.#bank ??= filterBank(this.#cutoff, reach);
    const taps = 2 * reach;
    const pairs = channels === 2 ? new Int32Array(input.buffer) : undefined;
    const output = new Int16Array(frames * channels);
    const start = this.position - this.#first - (reach - 1);
    for (let frame = 0; frame < frames; frame++) {
      const place = start + frame * step;
      const first = place | 0;
      const row = ((place - first) * PHASES + 0.5 | 0) * taps;
      if (pairs) {
        // Stereo takes a quarter less time when both samples come with one load.
        let left = 0;
        let right = 0;
        for (let tap = row, at = first; tap < row + taps; tap++, at++) {
          const coefficient = bank[tap]!;
          const pair = pairs[at]!;
          left = accumulate(left, coefficient, pair << 16 >> 16);
          right = accumulate(right, coefficient, pair >> 16);
        }
        output[2 * frame] = sampleOf(left);
        output[2 * frame + 1] = sampleOf(right);
        continue;
      }
      for (let channel = 0; channel < channels; channel++) {
        let sum = 0;
        let at = first * channels + channel;
        for (let tap = row; tap < row + taps; tap++, at += channels) {
          sum = accumulate(sum, bank[tap]!, input[at]!);
        }
        output[frame * channels + channel] = sampleOf(sum);
      }
    }
    this.position += frames * step;
    return output;
  }

  /** Forgets the input that no read can reach any more, and grows if that is not enough. */
  #makeRoom(wanted: number): void {
    const channels = this.#channels;
    const first = Math.min(Math.floor(this.position) - this.#reach, this.#end);
    const kept = this.#input
      .subarray((first - this.#first) * channels, (this.#end - this.#first) * channels);
    const needed = kept.length + wanted;
    if (2 * needed > this.#input.length) this.#input = new Int16Array(4 * needed);
    this.#input.set(kept);
    this.#first = first;
  }
}
