import type { Spread } from "../../base/summary.ts";

/** Each doubling of the value is split into this many buckets, so a quantile is within 1%. */
const STEPS = 128;
const LARGEST = 2 ** 31 - 1;
const DOUBLINGS = 25;
const BUCKETS = DOUBLINGS * STEPS;

function bucketOf(value: number): number {
  const shift = Math.max(0, 24 - Math.clz32(value));
  return shift * STEPS + (value >>> shift);
}

/** Quantiles of any number of microsecond values, in constant memory. */
export class Histogram {
  readonly #counts = new Float64Array(BUCKETS);
  readonly #sums = new Float64Array(BUCKETS);
  /** Lets a search pass over a doubling in one step. */
  readonly #doublingCounts = new Float64Array(DOUBLINGS);
  #count = 0;
  #worst = 0;

  add(value: number): void {
    const bucket = bucketOf(Math.min(Math.max(value, 0), LARGEST));
    this.#counts[bucket]!++;
    this.#sums[bucket]! += value;
    this.#doublingCounts[Math.floor(bucket / STEPS)]!++;
    this.#count++;
    if (value > this.#worst) this.#worst = value;
  }

  /** The mean of the bucket that holds this quantile; 0 when there are no values. */
  quantile(fraction: number): number {
    if (this.#count === 0) return 0;
    let remaining = Math.max(1, Math.ceil(this.#count * fraction));
    let doubling = 0;
    while (remaining > this.#doublingCounts[doubling]!) {
      remaining -= this.#doublingCounts[doubling++]!;
    }
    let bucket = doubling * STEPS;
    while (remaining > this.#counts[bucket]!) remaining -= this.#counts[bucket++]!;
    return Math.round(this.#sums[bucket]! / this.#counts[bucket]!);
  }

  spread(): Spread | null {
    if (this.#count === 0) return null;
    return { median: this.quantile(0.5), p99: this.quantile(0.99), worst: Math.round(this.#worst) };
  }
}
