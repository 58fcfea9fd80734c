import type { Spread } from "../base/summary.ts";

/** Each doubling of the value is split into this many buckets, so a quantile is within 1%. */
const STEPS = 128;
const LARGEST = 2 ** 31 - 1;
const BUCKETS = 25 * STEPS;

function bucketOf(value: number): number {
  const shift = Math.max(0, 24 - Math.clz32(value));
  return shift * STEPS + (value >>> shift);
}

/** Quantiles of any number of microsecond values, in constant memory. */
export class Histogram {
  readonly #counts = new Float64Array(BUCKETS);
  readonly #sums = new Float64Array(BUCKETS);
  #count = 0;
  #worst = 0;
  #lowest = BUCKETS;

  add(value: number): void {
    const bucket = bucketOf(Math.min(Math.max(value, 0), LARGEST));
    this.#counts[bucket]!++;
    this.#sums[bucket]! += value;
    this.#count++;
    if (bucket < this.#lowest) this.#lowest = bucket;
    if (value > this.#worst) this.#worst = value;
  }

  /** The mean of the bucket that holds this quantile; 0 when there are no values. */
  quantile(fraction: number): number {
    let remaining = Math.ceil(this.#count * fraction);
    for (let bucket = this.#lowest; bucket < BUCKETS; bucket++) {
      const count = this.#counts[bucket]!;
      remaining -= count;
      if (count > 0 && remaining <= 0) return Math.round(this.#sums[bucket]! / count);
    }
    return 0;
  }

  spread(): Spread | null {
    if (this.#count === 0) return null;
    return { median: this.quantile(0.5), p99: this.quantile(0.99), worst: Math.round(this.#worst) };
  }
}
